import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { output, run, serve, start } from './tesseras.ts'

const FIREWALL = 'table inet firewall { chain in { type filter hook input priority 0; iifname eth0 meta l4proto udp ct state new drop; }; }'

/**
 * The node looks at the interfaces every 2 s
 */
const NOTICED = 2_500

describe('a server on 0.0.0.0 and ::', () => {
  let lab, host, server, clients

  async function servesAt (ip): Promise<void> {
    const [client, address] = ip.includes(':') ? [clients[6], `[${ip}]:4000 --listen [::]:0`] : [clients[4], `${ip}:4000`]
    const report = JSON.parse(await output(client, `doctor --json --bootstrap ${address}`))

    expect(report.registrations.map(({ address }) => address.split('/')[2]), ip).to.deep.equal([ip])
  }

  beforeEach(() => {
    lab = new Lab()
    host = lab.addHost({ ipv6: true })
    clients = { 4: lab.addHost({ nat: 'port-restricted' }), 6: lab.addHost({ ipv6: true }) }
    clients[6].namespace.nft(FIREWALL)
  })

  afterEach(() => { lab.close() })

  it('answers closed clients from the second address that they asked, and from the first', async () => {
    const seconds = [host.ip.replace(/2$/, '3'), host.ipv6.replace(/2$/, '3')]
    host.namespace.ip(`address add ${seconds[0]}/24 dev eth0`, `address add ${seconds[1]}/64 dev eth0 nodad`)
    await serve(host)

    for (const ip of [...seconds, host.ip, host.ipv6]) {
      await servesAt(ip)
    }
  })

  it('answers from floating addresses that come later, and goes on when they have gone', async () => {
    const floating = ['198.19.200.1', '2001:db8:f10a::1']
    server = await serve(host)

    // such an address is listed for a second or two before it can be bound
    host.namespace.sysctl({ 'ipv6/conf/eth0/accept_dad': 1 })
    floating.forEach(ip => { lab.addFloatingAddress(host, ip) })
    await sleep(NOTICED)

    for (const ip of [...floating, host.ipv6]) {
      await servesAt(ip)
    }

    host.namespace.ip(...floating.map(ip => `address del ${ip}/${ip.includes(':') ? 128 : 32} dev eth0`))
    await sleep(NOTICED)
    await servesAt(host.ip)
    await servesAt(host.ipv6)
    expect(server.process.stderr.bytes.toString()).not.to.include('cannot listen')
  })

  it('still hears at addresses that no interface lists, as it does with one socket', async () => {
    lab.addFloatingAddress(host, '198.19.200.1')
    host.namespace.ip('link add idle up type veth peer name unplugged', 'address add 172.17.0.1/16 dev idle')
    await serve(host)

    for (const ip of ['127.0.0.1', '127.0.0.2', '127.0.1.1', '172.17.0.1']) {
      expect(await output(host, `put ${ip} value --bootstrap ${ip}:4000`)).to.include('confirmed by 1 node')
    }
  })

  it('shares its port with no node and no program, even one that sets SO_REUSEADDR', async () => {
    lab.addFloatingAddress(host, '198.19.200.1')
    await serve(host)

    for (const ip of ['0.0.0.0', '198.19.200.1', host.ip]) {
      const program = `require('dgram').createSocket({ type: 'udp4', reuseAddr: true }).bind(4000, '${ip}', () => process.exit())`

      expect((await host.run([process.execPath, '--eval', program])).stderr, ip).to.include('EADDRINUSE')
    }

    expect((await run(host, 'serve --listen 0.0.0.0:4000')).stderr).to.include('the port is in use')
    expect(await output(host, 'doctor --bootstrap 127.0.1.1:4000')).to.include('This host has several addresses')
  })

  it('keeps a stream whose other end rotates its privacy address', async () => {
    await serve(host)
    const laptop = clients[6]
    const join = `--bootstrap [${host.ipv6}]:4000`
    const listener = start(laptop, `listen --json ${join}`)
    const { peerId } = JSON.parse(await listener.stderr.line(/"ready"/))
    const caller = start(host, `connect ${peerId} ${join}`)
    let old = laptop.ipv6

    for (const suffix of ['a', 'b']) {
      const next = laptop.ipv6.replace(/2$/, suffix)
      laptop.namespace.ip(`address add ${next}/64 dev eth0 nodad`, `address change ${old}/64 dev eth0 preferred_lft 0`)
      await sleep(NOTICED)
      caller.stdin.write('both\n')
      await listener.stdout.line(/both/, 5_000)

      laptop.namespace.ip(`address del ${old}/64 dev eth0`)
      caller.stdin.write('only the new\n')
      await listener.stdout.line(/only the new/, 6_000)
      old = next
    }
  })
})
