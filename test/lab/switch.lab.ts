import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { output, run, serve, start } from './tesseras.ts'

describe('two hosts on a switch with no route at all', () => {
  let lab, a, b

  beforeEach(() => {
    lab = new Lab()
    const lan = lab.addLan()

    ;[a, b] = [lan.addHost(), lan.addHost()]
    ;[a, b].forEach(({ namespace }) => { namespace.ip('route del 224.0.0.0/4') })
  })

  afterEach(() => { lab.close() })

  it('meet with --mdns, as doctor suggests', async () => {
    await serve(a, '--mdns')

    expect(await output(b, 'put greeting hello --mdns')).to.include('confirmed by 1 node')
    expect((await run(b, 'doctor --json')).stdout.toString()).to.include('This host has no default route, so it reaches only its own network. With --mdns')
  })

  it('are told by doctor that no packet can leave for a bootstrap node elsewhere', async () => {
    const { advice } = JSON.parse((await run(a, 'doctor --json --bootstrap 198.19.250.1:4000')).stdout.toString())

    expect(advice[0]).to.include('no route')
    expect(advice.join()).not.to.include('Either a firewall')
  })

  it('meet on link-local addresses, as where nothing hands out others', async () => {
    [a, b].forEach(({ namespace, ip }, i) => { namespace.ip(`address del ${ip}/24 dev eth0`, `address add 169.254.7.${1 + i}/16 dev eth0`) })
    await serve(a, '--mdns')

    expect(await output(b, 'put greeting hello --mdns')).to.include('confirmed by 1 node')
  })

  it('meet when an address comes after the start, on a second link', async () => {
    b.namespace.ip(`address del ${b.ip}/24 dev eth0`, 'link add other up type veth peer name far', 'link set far up', 'address add 172.17.0.1/16 dev other')
    const [, late] = await Promise.all([a, b].map(async host => serve(host, '--mdns --status-interval 100ms')))

    b.namespace.ip(`address add ${b.ip}/24 dev eth0`)
    await late.process.stdout.line(/"contacts":1/, 5_000)
  })

  it('meet after a cable is pulled and put back between two looks at the interfaces', async () => {
    const wire = (): void => {
      a.namespace.ip(`link add cable up type veth peer name cable netns ${b.namespace.name}`, 'address add 192.168.77.1/24 dev cable')
      b.namespace.ip('link set cable up', 'address add 192.168.77.2/24 dev cable')
    }

    ;[a, b].forEach(({ namespace }) => { namespace.ip('link del eth0') })
    wire()
    const { process: server } = await serve(a, '--mdns')

    // stopped, it cannot see the address go
    server.kill('SIGSTOP')
    a.namespace.ip('link del cable')
    wire()
    server.kill('SIGCONT')

    await start(b, 'serve --json --mdns --status-interval 100ms').stdout.line(/"contacts":1/, 15_000)
  })

  it('meet a stock libp2p node\'s multicast DNS both ways', async () => {
    const { peerId, process: ours } = await serve(a, '--mdns --status-interval 100ms')
    b.namespace.ip('route add 224.0.0.0/4 dev eth0')

    const stock = b.spawn([process.execPath, '--input-type=module', '--eval', `
      import { mdns } from '@libp2p/mdns'
      import { createLibp2p } from 'libp2p'
      import { tesseras, udp } from './src/index.ts'
      const node = await createLibp2p({ start: false, addresses: { listen: ['/ip4/0.0.0.0/udp/0'] }, transports: [udp()], peerDiscovery: [mdns()], services: tesseras() })
      node.addEventListener('peer:discovery', ({ detail }) => console.log(String(detail.id)))
      await node.start()
    `], { cwd: fileURLToPath(new URL('../..', import.meta.url)) })

    await stock.stdout.line(new RegExp(peerId))
    await ours.stdout.line(/"contacts":1/)
  })
})

describe('a host whose system refuses calls', () => {
  let lab, home

  beforeEach(() => {
    lab = new Lab()
    home = lab.addNat('port-restricted')
  })

  afterEach(() => { lab.close() })

  it('runs on with no file descriptors, multicast DNS included', async () => {
    const script = fileURLToPath(new URL('no-descriptors-node.js', import.meta.url))
    const { code, stdout, stderr } = await home.addHost().run(['sh', '-c', 'ulimit -n 256 && exec "$@"', 'sh', process.execPath, script])
    expect(code, stderr).to.equal(0)

    const { received, warnings } = JSON.parse(stdout.toString())
    expect(received).to.equal(100_000)
    expect(warnings[0]).to.include('cannot list the network interfaces')
  })

  it('serves and meets its neighbours where the interfaces can never be listed, which doctor names', async () => {
    const env = { NODE_OPTIONS: `--import ${new URL('no-interfaces.js', import.meta.url)}` }
    const phone = home.addHost()
    const { addresses } = JSON.parse(await start(phone, 'serve --json --mdns', '', env).stdout.line())
    expect(addresses[0]).to.include(`/ip4/${phone.ip}/udp/4000`)

    const { code, stdout, stderr } = await start(home.addHost(), 'doctor --json --mdns', '', env).exited()
    expect(code, stderr).to.equal(0)
    expect(JSON.parse(stdout.toString()).advice.join()).to.include('The network interfaces cannot be listed')
  })
})
