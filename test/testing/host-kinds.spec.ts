import { expect } from 'aegir/chai'
import { createNetwork } from '../../src/testing/index.ts'
import { BYTE, cross, recordFates, sendNumbered } from './helpers.ts'

describe('the simulator\'s kinds of host', () => {
  let network, peer

  beforeEach(() => {
    network = createNetwork()
    peer = network.addHost().openSocket(4000)
  })

  it('send from the oldest IPv4 address, the newest IPv6 address, or one on the destination\'s subnet', async () => {
    const host = network.addHost({ families: [4, 6] })
    const [four, six] = [host.openSocket(), host.openSocket(0, '::')]
    const [peer6, neighbour] = [network.addHost({ families: [6] }).openSocket(), network.addHost({ ip: '11.9.0.2' }).openSocket()]
    const [first4, first6] = host.ips
    const temporary = host.addAddress(6)
    host.addAddress('11.9.0.1')

    expect(temporary.startsWith(first6.replace('::1', ':0:'))).to.equal(true)
    expect([await cross(network, four, peer), await cross(network, four, neighbour), await cross(network, six, peer6)].map(({ host }) => host)).to.deep.equal([first4, '11.9.0.1', temporary])

    host.removeAddress(first4)
    expect((await cross(network, four, peer)).host).to.equal('11.9.0.1')
    expect(await cross(network, peer, four)).to.equal(undefined)
    expect(() => host.removeAddress(first4)).to.throw('one of this host\'s')
  })

  it('answer from a published port, begin flows from another, and see a false port where the two meet', async () => {
    const host = network.addHost({ nat: 'port-restricted', publish: { 14_000: 4000 } })
    const [inside, stranger] = [host.openSocket(4000), network.addHost().openSocket()]
    const via = { host: host.nat.ip, port: 14_000 }

    expect(await cross(network, stranger, inside, { via })).to.deep.equal(stranger.address)
    expect(await cross(network, inside, stranger)).to.deep.equal(via)
    expect((await cross(network, inside, peer)).port).to.equal(4000)

    const apparent = await cross(network, peer, inside, { via })
    expect(apparent.port).not.to.equal(peer.address.port)
    expect(await cross(network, inside, peer, { via: apparent })).to.deep.equal(via)
    expect(() => network.addHost({ publish: { 14_000: 4000 } })).to.throw('host.publish must be left out')
  })

  it('reach IPv4 through a NAT64, whose DNS64 makes up addresses', async () => {
    const host = network.addHost({ nat: { nat64: true } })
    const [inside, via] = [host.openSocket(), { host: '64:ff9b::b00:1', port: 4000 }]

    const outside = await cross(network, inside, peer, { via })
    expect(outside.host).to.equal(host.nat.ip)
    expect(await cross(network, peer, inside, { via: outside })).to.deep.equal(via)
    expect(await network.run(host.platform.network.resolve('ipv4only.arpa'))).to.include('64:ff9b::c000:aa')
    expect(() => network.addNat({ nat64: '64:ff9b::/80' })).to.throw('nat.nat64 must be')
  })

  it('refuse to list interfaces, or anything that takes a descriptor', async () => {
    expect(() => network.addHost({ listsInterfaces: false }).platform.network.interfaces()).to.throw('EACCES')

    const host = network.addHost()
    host.exhaustDescriptors(100)
    expect(() => host.platform.network.interfaces()).to.throw('EMFILE')
    await expect(host.platform.network.bind({ host: '0.0.0.0', port: 0 }, {})).to.be.rejectedWith('EMFILE')

    await network.advance(100)
    expect(host.platform.network.interfaces()).to.have.lengthOf(2)
  })

  it('drop the part of a burst that the receive buffer cannot hold', async () => {
    const socket = network.addHost({ receiveBuffer: { size: 10_000 } }).openSocket()
    const fates = recordFates(network)

    for (let burst = 0; burst < 2; burst++) {
      sendNumbered(peer, socket, 15, 1000)
      await network.advance(100)
    }

    expect([socket.receiveBufferSize, socket.received.length, fates.filter(fate => fate === 'queue-full').length]).to.deep.equal([10_000, 20, 10])
  })

  it('lose a large packet at a narrow hop, and after its ICMP send the next as fragments', async () => {
    for (const icmp of [true, false]) {
      const host = network.addHost({ narrowHop: { mtu: 1400, icmp } })
      const socket = host.openSocket()
      const arrived = []

      for (const data of [BYTE, new Uint8Array(1400), new Uint8Array(1400)]) {
        arrived.push(await cross(network, socket, peer, { data }) != null)
      }

      expect(arrived).to.deep.equal([true, false, icmp])
      expect(host.fragmented).to.equal(Number(icmp))
    }
  })
})
