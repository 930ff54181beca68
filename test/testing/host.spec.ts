import { expect } from 'aegir/chai'
import { createNetwork } from '../../src/testing/index.ts'
import { scopeOf, subnetOf } from '../../src/wire/address.ts'
import { BYTE, cross, recordFates } from './helpers.ts'

describe('simulated hosts', () => {
  let network, host, socket, peer

  beforeEach(() => {
    network = createNetwork()
    host = network.addHost()
    socket = host.openSocket(4000)
    peer = network.addHost().openSocket(4000)
  })

  it('each get a global subnet of their own, unless given an address', () => {
    const given = network.addHost({ ip: ['2001:DB8:0::1', '11.0.9.1'] })
    const subnets = Array.from({ length: 10_000 }, () => network.addHost({ families: [4, 6] }).ips).flat().map(subnetOf)

    expect(given.ips).to.deep.equal(['11.0.9.1', '2001:db8::1'])
    expect(new Set([...subnets, subnetOf(given.ip), undefined]).size).to.equal(20_002)
    expect(scopeOf(network.addHost({ nat: 'symmetric' }).ip)).to.equal('private')
    expect(() => network.addHost({ ip: host.ip })).to.throw('not in use')
    expect(() => network.addHost({ ip: 'example.org' })).to.throw('must be an IP address')
  })

  it('speak only the families that they have', async () => {
    const dual = network.addHost({ families: [4, 6], link: { mtu: 1400 } })
    const [four, six] = [dual.openSocket(4000), dual.openSocket(4000, '::')]
    const sixOnly = network.addHost({ families: [6] }).openSocket()
    const stranded = host.openSocket(4000, '::')

    expect(await cross(network, four, peer)).to.deep.equal({ host: dual.ips[0], port: 4000 })
    expect(await cross(network, sixOnly, six)).to.deep.equal(sixOnly.address)
    await cross(network, stranded, six)
    await cross(network, six, peer)

    expect([stranded.errors, six.errors, four.received]).to.deep.equal([['ENETUNREACH'], ['EINVAL'], []])
    expect(dual.platform.network.interfaces().map(({ host, mtu }) => [host, mtu])).to.deep.equal([
      ['127.0.0.1', 65_536], ['::1', 65_536], [dual.ips[0], 1400], [dual.ips[1], 1400]
    ])
  })

  it('have a loopback that needs no link and that others cannot reach', async () => {
    const local = host.openSocket(5000, '127.0.0.1')

    expect(await cross(network, peer, local, { via: { host: host.ip, port: 5000 } })).to.be.undefined()
    host.link.cut()
    expect(await cross(network, socket, local, { data: new Uint8Array(60_000) })).to.deep.equal({ host: '127.0.0.1', port: 4000 })
  })

  it('bind as a kernel does', async () => {
    const codeOf = async (address): Promise<string> => host.platform.network.bind(address, {}).then(() => 'bound', err => err.code)

    expect(await codeOf({ host: host.ip, port: 4000 })).to.equal('EADDRINUSE')
    expect(await codeOf({ host: peer.address.host, port: 1 })).to.equal('EADDRNOTAVAIL')
    await socket.close()
    expect(host.openSockets).to.equal(0)
    expect(await cross(network, socket, peer)).to.be.undefined()
    expect(await codeOf({ host: host.ip, port: 4000 })).to.equal('bound')
    expect(await codeOf({ host: '0.0.0.0', port: 4000 })).to.equal('EADDRINUSE')
  })

  it('hand each receiver a copy, and count packets with their headers', async () => {
    const data = Uint8Array.of(1, 2)
    const seen = []

    network.link.set({ duplicate: 1 })
    socket.onPacket = packet => {
      seen.push([Buffer.isBuffer(packet), ...packet])
      packet.fill(0)
    }
    await cross(network, peer, socket, { data })
    await cross(network, socket, peer)

    expect(seen).to.deep.equal([[true, 1, 2], [true, 1, 2]])
    expect([...data]).to.deep.equal([1, 2])
    expect([host.received, host.sent]).to.deep.equal([{ packets: 2, bytes: 60 }, { packets: 1, bytes: 29 }])
  })

  it('resolve the network\'s names while they are online', async () => {
    const resolve = async (name): Promise<unknown> => network.run(host.platform.network.resolve(name)).catch(err => err.code)

    network.dns.set('boot.example.org', [peer.address.host])
    expect(await resolve('boot.example.org')).to.deep.equal([peer.address.host])
    expect(await resolve('other.example.org')).to.equal('ENOTFOUND')
    host.link.cut()
    expect(await resolve('boot.example.org')).to.equal('EAI_AGAIN')
  })

  it('can have a stateful firewall', async () => {
    const guarded = network.addHost({ firewall: { timeout: 1000, allow: [80] } })
    const inside = guarded.openSocket()
    const admits = async (from, to): Promise<boolean> => await cross(network, from, to) !== undefined

    expect([await admits(peer, inside), await admits(peer, guarded.openSocket(80))]).to.deep.equal([false, true])
    await cross(network, inside, peer)
    expect([await admits(peer, inside), await admits(socket, inside)]).to.deep.equal([true, false])
    await network.advance(1000)
    expect(await admits(peer, inside)).to.be.false()
  })

  it('sleep with timers and the monotonic clock frozen, while the date goes on', async () => {
    const { clock } = host.platform
    const start = clock.date()
    let firedAt

    clock.after(300, () => { firedAt = [network.now, clock.now(), clock.date() - start] })
    await network.advance(100)
    host.suspend()
    expect(await cross(network, peer, socket)).to.be.undefined()
    await network.advance(900)
    host.resume()
    expect(await cross(network, peer, socket)).to.deep.equal(peer.address)
    await network.advance(1000)

    expect(firedAt).to.deep.equal([1300, 300, 1300])
  })

  it('can have a wrong date', () => {
    const skewed = network.addHost({ clockSkew: -5000 })

    host.clockSkew = 7000

    expect([skewed, host].map(({ platform }) => platform.clock.date() - network.clock.date())).to.deep.equal([-5000, 7000])
  })

  it('die without a word, and come back empty', async () => {
    const fates = recordFates(network)

    host.platform.clock.after(1, () => { throw new Error('the dead ran') })
    host.kill()
    await cross(network, socket, peer)
    await cross(network, peer, socket)
    expect([host.pendingTimers, host.openSockets]).to.deep.equal([0, 0])

    await cross(network, peer, host.openSocket(4000))
    host.remove()
    await cross(network, peer, socket)

    expect(fates).to.deep.equal(['port-closed', 'delivered', 'no-route'])
  })

  it('fail to send for a while, and say so only after the call', async () => {
    host.failSends('ENOBUFS', 100)
    socket.send(BYTE, peer.address)
    expect(socket.errors).to.deep.equal([])
    await network.advance(100)

    expect([socket.errors, peer.received]).to.deep.equal([['ENOBUFS'], []])
    expect(await cross(network, socket, peer)).to.deep.equal(socket.address)
  })

  it('move to another network, where only wildcard sockets still work', async () => {
    const nat = network.addNat()
    const pinned = host.openSocket(5000, host.ip)

    host.moveTo(nat)
    expect(await cross(network, peer, socket)).to.be.undefined()
    expect(await cross(network, socket, peer)).to.deep.equal({ host: nat.ip, port: 4000 })
    await cross(network, pinned, peer)
    expect(pinned.errors).to.deep.equal(['ENETUNREACH'])

    host.moveTo(network, '198.18.0.1')
    expect(await cross(network, socket, peer)).to.deep.equal({ host: '198.18.0.1', port: 4000 })
    expect(() => host.moveTo(createNetwork())).to.throw('this host\'s network')
  })
})
