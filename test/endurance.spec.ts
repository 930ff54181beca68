import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect } from 'aegir/chai'
import { below } from '../src/base/random.ts'
import { idFromBytes } from '../src/wire/id.ts'
import { FindNode } from '../src/wire/messages/routing.ts'
import { addStranger } from './endpoint/helpers.ts'
import { MINUTE, SECOND, World } from './helpers/network.ts'

setFlagsFromString('--expose-gc')
const collectGarbage = runInNewContext('gc')

function memoryInUse (): number {
  // the buffers that one collection finds dead are still counted until the next
  collectGarbage()
  collectGarbage()
  const { heapUsed, arrayBuffers } = process.memoryUsage()

  return heapUsed + arrayBuffers
}

describe('a node over time', () => {
  it('is back at its starting counts after 10,000 lookups and dials under churn, half of them aborted', async function () {
    this.timeout(300_000)
    const world = await World.create(1, { servers: 12 })
    const { random, clock } = world.network
    const node = await world.add({ nat: 'port-restricted' })
    const addPeer = async (): Promise<any> => {
      const peer = await world.add({ nat: ['public', 'port-restricted', 'symmetric'][below(random, 3)] })
      await peer.rdp.listen(7, async stream => stream.sink(stream.source))

      return peer
    }

    // upkeep comes and goes, so take the quietest moment of a few
    const counts = async (): Promise<any> => {
      const samples = []
      await world.advance(15 * MINUTE)

      for (let i = 0; i < 10; i++) {
        samples.push({ ...node.udpEndpoint.getStats().endpoint, timers: node.host.pendingTimers, streams: node.rdp.status().length })
        await world.advance(7 * SECOND)
      }

      return Object.fromEntries(Object.keys(samples[0]).map(name => [name, Math.min(...samples.map(sample => sample[name]))]))
    }

    const before = await counts()
    const peers = []
    const outcomes = { fulfilled: 0, rejected: 0 }

    while (peers.length < 10) {
      peers.push(await addPeer())
    }

    for (let batch = 0; batch < 100; batch++) {
      const calls = Array.from({ length: 100 }, async (_, i) => {
        const controller = new AbortController()
        const { signal } = controller

        if (i % 2 === 0) {
          clock.after(below(random, 60), () => { controller.abort() })
        }

        if (i % 4 < 2) {
          return node.nodeManager.findClosest(idFromBytes(random.bytes(32)), { signal })
        }

        (await node.rdp.connect(peers[below(random, peers.length)].peerId, 7, { signal })).abort(new Error('done'))
      })

      if (batch % 4 === 0) {
        peers[0].host.kill()
      }

      for (const { status } of await world.run(Promise.allSettled(calls))) {
        outcomes[status]++
      }

      if (batch % 4 === 0) {
        peers.shift()
        peers.push(await addPeer())
      }
    }

    peers.forEach(({ host }) => { host.kill() })

    expect(outcomes.fulfilled).to.be.above(4000)
    expect(outcomes.rejected).to.be.above(3000)
    expect(await counts()).to.deep.equal(before)
  })

  it('answers others, in bounded memory, while one address floods it with garbage and signed requests', async () => {
    const world = await World.create(2, { servers: 1 })
    const { network } = world
    const [victim] = world.servers
    const client = await world.add({ nat: 'port-restricted' })
    const flooder = network.addHost()
    const to = { host: victim.host.ip, port: victim.port }

    const flood = async (seconds): Promise<void> => {
      for (let second = 0; second < seconds; second++) {
        const stranger = addStranger(network, flooder)

        // a new key every second, and a new port for every packet
        for (let i = 0; i < 2000; i++) {
          const garbage = network.random.bytes(i % 300).fill([1, 2, 3, 4, 0x7e][i % 5], 0, 1)
          const from = { host: flooder.ip, port: 1024 + below(network.random, 60_000) }
          network.inject(garbage, from, to)
          network.inject(stranger.request(FindNode, { target: stranger.id, family: 4, state: 1 }, { flags: 3 }), from, to)
        }

        await stranger.socket.close()
        await world.run(client.kademlia.put('key', `value ${second}`, { unique: true }))
        await world.advance(SECOND)
      }
    }

    await flood(5)
    const before = memoryInUse()
    await flood(40)

    expect(memoryInUse() - before).to.be.below(3_000_000)
    expect(victim.udpEndpoint.getStats().rejected.rate_limited).to.be.above(85_000)
    expect(await world.run((await world.add()).kademlia.get('key'))).to.have.length(1)
  })
})
