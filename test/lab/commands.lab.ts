import { createHash, randomBytes } from 'node:crypto'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { output, run, serve, start } from './tesseras.ts'

// whether serve warns of the socket buffer depends on this machine's sysctl
const NOT_OF_THE_BUFFER = /^(?!.*UDP receive buffer)/

const sha256 = (bytes): string => createHash('sha256').update(bytes).digest('hex')

describe('the commands, across the kernel\'s NATs', () => {
  let lab, first, join

  before(async () => {
    lab = new Lab()

    const host = lab.addHost()
    first = { host, ...await serve(host) }
    join = `--bootstrap ${host.ip}:4000`

    for (let i = 0; i < 3; i++) {
      await serve(lab.addHost(), join)
    }
  })

  after(() => { lab.close() })

  it('lists a first node\'s public address first in its ready line', () => {
    expect(first.addresses[0]).to.equal(`/ip4/${first.host.ip}/udp/4000/p2p/${first.peerId}`)
  })

  it('gets behind a cone NAT what was put behind a symmetric one', async () => {
    const [writer, reader] = [lab.addHost({ nat: 'symmetric' }), lab.addHost({ nat: 'port-restricted' })]
    const large = randomBytes(65_536)

    await output(writer, `put greeting hello ${join}`)
    expect(await output(reader, `get greeting ${join}`)).to.equal('hello')

    await output(writer, `put large ${join}`, large)
    expect(sha256((await run(reader, `get large ${join}`)).stdout)).to.equal(sha256(large))

    await output(writer, `delete greeting ${join}`)
    expect((await run(reader, `get greeting ${join}`)).code).to.equal(1)
  })

  // a full cone lets strangers in, and that is all that `global` means
  Object.entries({ public: 'global', 'full-cone': 'global', 'port-restricted': 'cone', 'port-changing': 'cone', symmetric: 'symmetric' }).forEach(([kind, state]) => {
    it(`doctor calls a ${kind} host ${state}`, async () => {
      const host = lab.addHost({ nat: kind })
      const report = JSON.parse(await output(host, `doctor --json ${join}`))

      expect(report).to.include({ nat: state, online: true })
      expect(report.observers).to.be.at.least(2)
      expect([...new Set(report.observed.map(address => address.split('/')[2]))]).to.deep.equal([host.outsideIp])
      expect(report.registrations).to.have.lengthOf(3)
      expect(report.proxies).to.have.lengthOf(state === 'global' ? 0 : 2)
    })
  })

  it('pipes 100 MB from connect to listen at 2% loss', async () => {
    const data = randomBytes(100_000_000)
    const listener = start(lab.addHost({ nat: 'port-restricted' }), `listen --json ${join}`, '')
    const { peerId } = JSON.parse(await listener.stderr.line())

    await output(lab.addHost({ nat: 'port-restricted', loss: 0.02 }), `connect ${peerId} ${join}`, data)

    const { code, stdout, stderr } = await listener.exited()
    expect(code, stderr).to.equal(0)
    expect(sha256(stdout)).to.equal(sha256(data))
  })

  it('pings and pipes both ways through a relay between two symmetric NATs', async () => {
    const caller = lab.addHost({ nat: 'symmetric' })
    const [there, back] = [randomBytes(1_000_000), randomBytes(1_000_000)]
    const listener = start(lab.addHost({ nat: 'symmetric' }), `listen --json ${join}`, back)
    const { peerId } = JSON.parse(await listener.stderr.line())

    expect(JSON.parse(await output(caller, `ping ${peerId} --count 1 --json ${join}`))).to.include({ path: 'relayed' })

    const ends = await Promise.all([run(caller, `connect ${peerId} ${join}`, there), listener.exited()])
    expect(ends.map(({ code, stdout }) => [code, sha256(stdout)])).to.deep.equal([[0, sha256(back)], [0, sha256(there)]])
  })

  it('doctor gives up after 5 s when all UDP is dropped, and says so', async () => {
    const host = lab.addHost({ nat: 'port-restricted', loss: 1 })
    const { code, stdout, stderr } = await run(host, `doctor --json ${join}`)

    expect(code).to.equal(1)
    expect(JSON.parse(stdout.toString())).to.include({ nat: 'unknown', online: false })
    expect(JSON.parse(stderr).message).to.match(/answered within 5 s .*is UDP blocked\? Nor did a web port .*tcp\/443.*tcp\/4000/)
  })

  it('serve starts while UDP is dropped, and reports offline and then online', async () => {
    const host = lab.addHost({ loss: 1 })
    const node = await serve(host, join)

    expect(node).to.include({ event: 'ready' })
    expect(JSON.parse(await node.process.stderr.line(NOT_OF_THE_BUFFER))).to.include({ event: 'offline' })

    host.cable.setLoss(0)
    expect(JSON.parse(await node.process.stderr.line(NOT_OF_THE_BUFFER))).to.deep.equal({ event: 'online' })
  })
})
