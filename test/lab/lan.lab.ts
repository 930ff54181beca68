import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { output, run, serve, start } from './tesseras.ts'

describe('the commands, on a LAN with no way out', () => {
  let lab, lan

  beforeEach(() => {
    lab = new Lab()
    lan = lab.addLan()
  })

  afterEach(() => { lab.close() })

  it('works at once with 2 and then 3 nodes on private addresses', async () => {
    const [a, b, c] = [lan.addHost(), lan.addHost(), lan.addHost()]
    const first = start(a, 'serve')
    const [join] = /--bootstrap .*/.exec(await first.stdout.line(/from this network/))
    expect(join).to.equal(`--bootstrap ${a.ip}:4000`)

    await output(c, `put one 1 ${join}`)
    expect(await output(b, `get one ${join}`)).to.equal('1')

    const second = await serve(b, `${join} --status-interval 200ms`)
    await output(c, `put two 2 ${join}`)

    // the old value is handed over within a few seconds of the join
    await second.process.stdout.line(/"records":2\b/)
    first.kill('SIGKILL')

    // the second node was sent the new value, and handed the old one
    expect(await output(c, `get two --bootstrap ${b.ip}:4000`)).to.equal('2')
    expect(await output(c, `get one --bootstrap ${b.ip}:4000`)).to.equal('1')
  })

  it('a second serve on one machine takes a free port, and says so', async () => {
    const host = lan.addHost()
    await serve(host)

    const second = await serve(host, '--bootstrap 127.0.0.1:4000')
    expect(JSON.parse(await second.process.stderr.line()).message).to.include('port 4000 is in use')

    await output(host, 'put greeting hello --bootstrap 127.0.0.1:4000')
    expect(await output(host, `get greeting --bootstrap ${second.addresses[0]}`)).to.equal('hello')
  })

  it('nodes meet by multicast, with no bootstrap address', async () => {
    const [a, b, c] = [lan.addHost(), lan.addHost(), lan.addHost()]
    const nodes = await Promise.all([a, b].map(async host => serve(host, '--mdns --status-interval 100ms')))

    await Promise.all(nodes.map(async ({ process }) => process.stdout.line(/"contacts":1/, 5_000)))
    await output(c, 'put greeting hello --mdns')
    expect(await output(c, 'get greeting --mdns')).to.equal('hello')
  })

  it('listen and connect need no third node', async () => {
    const listener = start(lan.addHost(), 'listen --mdns --json', 'pong')
    const { peerId } = JSON.parse(await listener.stderr.line())

    expect(await output(lan.addHost(), `connect ${peerId} --mdns`, 'ping')).to.equal('pong')
    expect((await listener.exited()).stdout.toString()).to.equal('ping')
  })

  it('a query that is lost is repeated', async () => {
    const [a, b] = [lan.addHost(), lan.addHost()]
    await serve(a, '--mdns')
    b.namespace.nft('table ip lossy { chain out { type filter hook output priority 0; udp dport 5353 numgen inc mod 1000 0 drop; }; }')

    expect(await output(b, 'put greeting hello --mdns')).to.include('confirmed by 1 node')
  })

  it('a node without --mdns stays hidden', async () => {
    await serve(lan.addHost())

    const { code, stderr } = await run(lan.addHost(), 'get greeting --mdns')
    expect([code, stderr]).to.deep.equal([1, 'tesseras: no node answered on the LAN; give --bootstrap HOST:PORT\n'])
  })
})
