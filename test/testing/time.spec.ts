import { expect } from 'aegir/chai'
import { sleep } from '../../src/base/async.ts'
import { Alarm } from '../../src/base/clock.ts'
import { below } from '../../src/base/random.ts'
import { NAT_KINDS, createNetwork } from '../../src/testing/index.ts'
import { BYTE } from './helpers.ts'

describe('simulated time', () => {
  it('fires timers by time, then in the order set, and never a cancelled one', async () => {
    const network = createNetwork()
    const host = network.addHost()
    const fired = []
    const timers = Array.from({ length: 2000 }, (_, n) => {
      const delay = below(network.random, 100)

      return { n, delay, timer: host.platform.clock.after(delay, () => fired.push([n, network.now])) }
    })
    const kept = timers.filter(({ n }) => n % 3 === 0)

    timers.filter(({ n }) => n % 3 !== 0).forEach(({ timer }) => { timer.cancel(); timer.cancel() })
    expect(host.pendingTimers).to.equal(kept.length)
    await network.advance(100)

    expect(fired).to.deep.equal(kept.sort((a, b) => a.delay - b.delay).map(({ n, delay }) => [n, delay]))
    expect(host.pendingTimers).to.equal(0)
  })

  it('lets every promise and tick settle before the next event', async () => {
    const network = createNetwork()
    const order = []

    network.clock.after(1, async () => {
      for (let i = 0; i < 100; i++) {
        await new Promise(resolve => process.nextTick(resolve))
      }

      order.push('first')
    })
    network.clock.after(1, () => order.push('second'))
    await network.advance(1)

    expect(order).to.deep.equal(['first', 'second'])
  })

  it('stands still outside run and advance, and stops where the promise settles', async () => {
    const network = createNetwork()

    network.clock.after(51, () => { throw new Error('too far') })
    await network.run(sleep(network.clock, 50))

    for (let i = 0; i < 5; i++) {
      await new Promise(resolve => setImmediate(resolve))
    }

    expect(network.now).to.equal(50)
  })

  it('nests and overlaps calls', async () => {
    const network = createNetwork()
    const timeAfter = async (duration): Promise<number> => network.advance(duration).then(() => network.now)

    expect(await network.run(async () => Promise.all([timeAfter(30), timeAfter(10)]))).to.deep.equal([30, 10])
  })

  it('names a deadlock, an overrun and a standstill', async () => {
    const network = createNetwork()
    const spin = (): unknown => network.clock.defer(spin)

    await expect(network.run(new Promise(() => {}))).to.be.rejectedWith('deadlock at 0 ms')
    await expect(network.run(sleep(network.clock, 1001), { limit: 1000 })).to.be.rejectedWith('still pending after 1000 ms')
    spin()
    await expect(network.advance(1)).to.be.rejectedWith('time stands still at 1000 ms')
  })

  it('goes on when work outside the simulator sets a timer', async () => {
    const network = createNetwork()

    await network.run(async () => {
      for (let i = 0; i < 3; i++) {
        await new Promise(resolve => setImmediate(resolve))
        await sleep(network.clock, 5)
      }
    })

    expect(network.now).to.equal(15)
  })

  it('rejects with what the work or a timer throws, and can go on afterwards', async () => {
    const network = createNetwork()

    await expect(network.run(Promise.reject(new Error('work')))).to.be.rejectedWith('work')
    network.clock.after(5, () => { throw new Error('timer') })
    await expect(network.advance(10)).to.be.rejectedWith('timer')
    await network.advance(10)

    expect(network.now).to.equal(15)
  })

  it('rings an alarm whatever rounding a suspension brings', async () => {
    const network = createNetwork()
    const host = network.addHost()
    const { clock } = host.platform

    host.suspend()
    await network.advance(1e9 / 3)
    host.resume()

    for (let i = 1; i <= 100; i++) {
      const deadline = clock.now() + i / 7

      await network.run(new Promise(resolve => new Alarm(clock, resolve).set(deadline)))
      expect(clock.now()).to.be.within(deadline, deadline + 0.01)
    }
  })

  it('follows the machine\'s clock by itself on real time', async () => {
    const network = createNetwork({ time: 'real', link: { delay: 5 } })
    const [a, b] = [network.addHost({ nat: 'symmetric' }).openSocket(), network.addHost().openSocket()]

    network.clock.after(1, () => { throw new Error('cancelled') }).cancel()
    b.onPacket = (data, from) => b.send(data, from)
    await new Promise(resolve => {
      a.onPacket = resolve
      a.send(BYTE, b.address)
    })

    expect(network.now).to.be.at.least(10)
    await expect(network.run(new Promise(() => {}), { limit: 1 })).to.be.rejectedWith('still pending')
  })

  it('gives the same run for the same seed, and another for another', async () => {
    async function story (seed): Promise<unknown[]> {
      const network = createNetwork({ seed, link: { jitter: 5, loss: 0.1, reorder: 0.1, duplicate: 0.1, bandwidth: 1e6 } })
      const server = network.addHost().openSocket()
      const log = []

      server.onPacket = (data, from) => server.send(data, from)
      network.trace(({ data, from, to }, fate) => log.push([network.now, [...data], from, to, fate]))
      await network.run(Promise.all(NAT_KINDS.map(async nat => {
        const host = network.addHost({ nat })
        const socket = host.openSocket()

        for (let i = 0; i < 20; i++) {
          await sleep(host.platform.clock, below(host.platform.random, 20))
          socket.send(host.platform.random.bytes(9), server.address)
        }
      })))

      return log
    }

    const [first, again, other] = await Promise.all([story(7), story(7), story(8)])

    expect(first.length).to.be.above(100)
    expect(again).to.deep.equal(first)
    expect(other).to.not.deep.equal(first)
  })
})
