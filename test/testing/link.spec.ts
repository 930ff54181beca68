import { expect } from 'aegir/chai'
import { createNetwork } from '../../src/testing/index.ts'
import { BYTE, cross, numbersAt, recordFates, sendNumbered } from './helpers.ts'
import type { Host, RawSocket, SimulatedNetwork } from '../../src/testing/index.ts'

function pair (link, hostInit): { network: SimulatedNetwork, hosts: Host[], a: RawSocket, b: RawSocket } {
  const network = createNetwork({ link })
  const hosts = [network.addHost(hostInit), network.addHost(hostInit)]

  return { network, hosts, a: hosts[0].openSocket(), b: hosts[1].openSocket() }
}

const upTo = (count): number[] => Array.from({ length: count }, (_, n) => n)
const timesAt = (socket): number[] => socket.received.map(({ at }) => at)

// with headers 1,000 bytes, and so 1 ms at 8 Mbit/s
const KILOBYTE = 972

describe('simulated links', () => {
  it('add up their delays', async () => {
    const { network, a, b } = pair({ delay: 25 }, { link: { delay: 3 } })

    await cross(network, a, b)

    expect(timesAt(b)).to.deep.equal([31])
  })

  it('spread arrivals by the jitter, and keep their order', async () => {
    const { network, a, b } = pair({ delay: 10, jitter: 20 })

    for (let i = 0; i < 100; i++) {
      await cross(network, b, a)
    }

    const delays = timesAt(a).map(at => at % 100)

    expect(Math.min(...delays)).to.be.within(10, 12)
    expect(Math.max(...delays)).to.be.within(28, 30)

    sendNumbered(a, b, 100)
    await network.advance(100)
    expect(numbersAt(b)).to.deep.equal(upTo(100))
  })

  it('police: a full bucket passes at once, then only the rate, and nothing waits', async () => {
    const { network, a, b } = pair({ delay: 10, policer: 8e6, policerBurst: 5000 })

    for (const pause of [2, 100, 100]) {
      upTo(10).forEach(() => { a.send(new Uint8Array(KILOBYTE), b.address) })
      await network.advance(pause)
    }

    expect(timesAt(b)).to.deep.equal([...Array(5).fill(10), 12, 12, ...Array(5).fill(112)])
    expect(network.link.stats).to.include({ packets: 12, policed: 18 })
  })

  it('hold packets for a part of each period, and deliver them together and in order', async () => {
    const { network, a, b } = pair({ delay: 10, hold: 60, holdPeriod: 100 })

    for (const n of upTo(7)) {
      a.send(Uint8Array.of(n), b.address)
      await network.advance(25)
    }

    await network.advance(100)
    expect(timesAt(b)).to.deep.equal([70, 70, 70, 85, 170, 170, 170])
    expect(b.received.map(({ data }) => data[0])).to.deep.equal(upTo(7))
  })

  it('lose and duplicate the given share', async () => {
    const { network, a, b } = pair({ loss: 0.2, duplicate: 0.1 })

    sendNumbered(a, b, 10_000)
    await network.advance(100)

    const distinct = new Set(numbersAt(b)).size

    expect(distinct).to.be.closeTo(8000, 150)
    expect(b.received.length - distinct).to.be.closeTo(800, 100)
    expect(network.link.stats).to.include({ packets: distinct, lost: 10_000 - distinct })
  })

  it('hold back the given share, and lose none of it', async () => {
    const { network, a, b } = pair({ delay: 10, reorder: 0.1, reorderDelay: 5 })

    sendNumbered(a, b, 1000)
    await network.advance(15)

    expect(timesAt(b).filter(at => at > 10).length).to.be.closeTo(100, 30)
    expect(numbersAt(b)).to.not.deep.equal(upTo(1000))
    expect(numbersAt(b).sort((x, y) => x - y)).to.deep.equal(upTo(1000))
  })

  for (const [family, headers] of [[4, 28], [6, 48]]) {
    it(`count IPv${family} headers toward the MTU, and fragment only if asked`, async () => {
      const { network, a, b } = pair({ mtu: 1300 }, { families: [family] })
      const fates = recordFates(network)

      await cross(network, a, b, { data: new Uint8Array(1300 - headers) })
      await cross(network, a, b, { data: new Uint8Array(1301 - headers) })
      network.link.set({ fragment: true })
      await cross(network, a, b, { data: new Uint8Array(1301 - headers) })

      expect(fates).to.deep.equal(['delivered', 'too-big', 'delivered'])
      expect(network.link.stats.oversized).to.equal(2)
    })
  }

  it('send at their bandwidth, and drop at the tail of a full queue', async () => {
    const { network, a, b } = pair({ delay: 10, bandwidth: 8e6, queue: 3000 })

    sendNumbered(a, b, 10, KILOBYTE)
    expect(network.link.queueDelay).to.equal(4)
    await network.advance(100)

    expect(numbersAt(b)).to.deep.equal(upTo(4))
    expect(timesAt(b)).to.deep.equal([11, 12, 13, 14])
    expect(network.link.stats).to.include({ overflowed: 6, peakQueueDelay: 3, totalQueueDelay: 6 })
    expect(network.link.queueDelay).to.equal(0)
  })

  it('share a downlink among senders in the order of arrival, apart from the uplink', async () => {
    const network = createNetwork({ link: { delay: 10 } })
    const sink = network.addHost({ link: { bandwidth: 8e6 } }).openSocket()
    const [far, near, alsoNear] = [20, 0, 0].map(delay => network.addHost({ link: { delay } }).openSocket())

    sendNumbered(sink, near, 2, KILOBYTE)
    ;[far, near, alsoNear].forEach(socket => sendNumbered(socket, sink, 2, KILOBYTE))
    await network.advance(100)

    expect(timesAt(sink)).to.deep.equal([11, 12, 13, 14, 31, 32])
    expect(timesAt(near)).to.deep.equal([11, 12])
  })

  it('share a NAT\'s uplink among its hosts, at a bandwidth that can change', async () => {
    const network = createNetwork({ link: { delay: 0 } })
    const nat = network.addNat({ link: { bandwidth: 8e6 } })
    const senders = [nat.addHost().openSocket(), nat.addHost().openSocket()]
    const sink = network.addHost().openSocket()

    for (const bandwidth of [8e6, 0.8e6]) {
      nat.link.set({ bandwidth })
      senders.forEach(socket => sendNumbered(socket, sink, 1, KILOBYTE))
      await network.advance(100)
    }

    expect(timesAt(sink)).to.deep.equal([1, 2, 110, 120])
  })

  it('carry nothing either way while cut', async () => {
    const { network, hosts, a, b } = pair()
    const fates = recordFates(network)

    hosts[0].link.cut()
    await cross(network, a, b)
    await cross(network, b, a)
    hosts[0].link.restore()
    await cross(network, a, b)

    expect(fates).to.deep.equal(['link-cut', 'link-cut', 'delivered'])
    expect(a.errors).to.deep.equal([])
  })

  it('are split by a partition until it heals', async () => {
    const { network, hosts, a, b } = pair()
    const nat = network.addNat('full-cone')
    const c = nat.addHost().openSocket()
    const reaches = async (from, to): Promise<boolean> => await cross(network, from, to) !== undefined
    const heal = network.partition([hosts[0], nat])

    expect([await reaches(a, b), await reaches(b, a), await reaches(c, b), await reaches(c, a)]).to.deep.equal([false, false, false, true])
    heal()
    network.partition([hosts[0]], [nat])
    expect([await reaches(a, b), await reaches(c, b), await reaches(c, a)]).to.deep.equal([true, true, false])
  })

  it('show packets to a tap, and drop what a filter refuses', async () => {
    const { network, hosts, a, b } = pair()
    const seen = []
    const untap = network.tap(packet => seen.push(packet))
    const unfilter = network.filter(({ data }) => data.readUInt32BE() !== 1)

    sendNumbered(a, b, 3)
    untap()
    unfilter()
    sendNumbered(a, b, 2)
    await network.advance(100)

    expect(numbersAt(b)).to.deep.equal([0, 2, 0, 1])
    expect(seen).to.have.length(3)
    expect(seen[0]).to.deep.include({ from: a.address, to: b.address, size: 32, ttl: 64, sentAt: 0 })
    expect(seen[0].sender).to.equal(hosts[0])
  })

  it('deliver an injected packet with the source it claims', async () => {
    const { network, a, b } = pair()

    network.inject(BYTE, a.address, b.address)
    await network.advance(0)

    expect(b.received[0].from).to.deep.equal(a.address)
  })

  it('refuse bad settings by name, and keep the old ones', async () => {
    const { network, a, b } = pair({ delay: 7 })

    expect(() => createNetwork({ link: { loss: 5 } })).to.throw('link.loss must be a number from 0 to 1, got 5')
    expect(() => createNetwork({ time: 'fast' })).to.throw('network.time must be one of virtual, real')
    expect(() => network.link.set({ delay: 1, latency: 1 })).to.throw('link has no option "latency"')
    await expect(network.advance(-1)).to.be.rejectedWith('the time to advance by must be')
    await cross(network, a, b)

    expect(timesAt(b)).to.deep.equal([7])
  })
})
