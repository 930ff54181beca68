import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { NAT64_PREFIX, addNat64 } from './harness/nat64.ts'
import { output, serve, start } from './tesseras.ts'

const SCRIPT = fileURLToPath(new URL('nat64-node.js', import.meta.url))

describe('a host with only IPv6, behind a NAT64, among 20 IPv4 servers', () => {
  let lab, carrier, bootstrap, join

  async function twenty (host, action, name): Promise<unknown[]> {
    const { code, stdout, stderr } = await host.run([process.execPath, SCRIPT, action, bootstrap, name])
    expect(code, stderr).to.equal(0)

    return JSON.parse(stdout.toString())
  }

  before(async () => {
    lab = new Lab()
    carrier = addNat64(lab)

    const first = lab.addHost()
    bootstrap = `${first.ip}:4000`
    join = `--bootstrap ${bootstrap}`
    await serve(first)

    // one process runs the other 19, each in a /24 of its own
    const farm = lab.addHost()
    const ips = Array.from({ length: 19 }, (_, i) => `198.19.${100 + i}.2`)
    ips.forEach(ip => { lab.addFloatingAddress(farm, ip) })
    await farm.spawn([process.execPath, SCRIPT, 'serve', bootstrap, ...ips]).stdout.line(/ready/, 60_000)
  })

  after(() => { lab.close() })

  it('gets all that IPv4 put, and puts what IPv4 gets, on as many replicas', async () => {
    const [phone, home] = [carrier.addHost(), lab.addHost({ nat: 'port-restricted' })]
    const expected = (name): string[] => Array.from({ length: 20 }, (_, i) => `${name} ${i}`)

    await twenty(home, 'put', 'home')
    expect(await twenty(phone, 'get', 'home')).to.deep.equal(expected('home'))

    // a put resolves at six of its ten holders
    expect(Math.min(...await twenty(phone, 'put', 'phone'))).to.be.at.least(6)
    expect(await twenty(home, 'get', 'phone')).to.deep.equal(expected('phone'))
  })

  it('dials a host behind a NAT, and is dialled by one, directly', async () => {
    const ends = [carrier.addHost(), lab.addHost({ nat: 'port-restricted' })]

    for (const [caller, callee] of [ends, ends.toReversed()]) {
      const listener = start(callee, `listen --json ${join}`, 'pong')
      const { peerId } = JSON.parse(await listener.stderr.line())

      expect((await output(caller, `ping ${peerId} --count 2 --json ${join}`)).trim().split('\n').map(line => JSON.parse(line).path)).to.include('direct')
      expect(await output(caller, `connect ${peerId} ${join}`, 'ping')).to.equal('pong')
    }
  })

  it('is told so by doctor, though a bridge for containers gives it an IPv4 address', async () => {
    const phone = carrier.addHost()
    phone.namespace.ip('address add 172.17.0.1/16 dev eth0')
    const report = JSON.parse(await output(phone, `doctor --json ${join}`))

    expect(report).to.include({ nat: 'cone', online: true })
    expect(report.observed[0]).to.include(`/ip4/${carrier.ip}/`)
    expect(report.advice.join()).to.include(`the NAT64 at ${NAT64_PREFIX}`)
  })
})
