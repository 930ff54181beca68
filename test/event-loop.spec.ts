/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { contentRoutingSymbol, peerRoutingSymbol } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { CID } from 'multiformats/cid'
import { tesseras, udp } from '../src/index.ts'
import { startServices } from '../src/testing/index.ts'
import { World } from './helpers/network.ts'

const cid = CID.parse('QmdfTbBqBPQ7VNxZEYEj14VmRuZBkqFbiwReogJgS1zR1n')
const key = new TextEncoder().encode('/any/key')
const stranger = 'ab'.repeat(32)

const first = async source => source[Symbol.asyncIterator]().next()

const CALLS = {
  findPeer: async ({ nodeManager }, peer, options) => nodeManager[peerRoutingSymbol].findPeer(peer, options),
  getClosestPeers: async ({ nodeManager }, _, options) => first(nodeManager[peerRoutingSymbol].getClosestPeers(key, options)),
  provide: async ({ kademlia }, _, options) => kademlia[contentRoutingSymbol].provide(cid, options),
  cancelReprovide: async ({ kademlia }, _, options) => kademlia[contentRoutingSymbol].cancelReprovide(cid, options),
  findProviders: async ({ kademlia }, _, options) => first(kademlia[contentRoutingSymbol].findProviders(cid, options)),
  'contentRouting.put': async ({ kademlia }, _, options) => kademlia[contentRoutingSymbol].put(key, key, options),
  'contentRouting.get': async ({ kademlia }, _, options) => kademlia[contentRoutingSymbol].get(key, options),
  'udp().dial': async ({ transport }, _, options) => transport.dial(multiaddr('/ip6/2001:db8::1/udp/1'), { signal: new AbortController().signal, ...options }),
  joined: async ({ nodeManager }, _, options) => nodeManager.joined(options),
  join: async ({ nodeManager }, _, options) => nodeManager.join([], options),
  findNode: async ({ nodeManager }, peer, options) => nodeManager.findNode(peer, options),
  findClosest: async ({ nodeManager }, peer, options) => nodeManager.findClosest(peer, options),
  dial: async ({ nodeManager }, peer, options) => nodeManager.dial(peer, options),
  acquireConnection: async ({ nodeManager }, peer, options) => nodeManager.acquireConnection(peer, options),
  withConnection: async ({ nodeManager }, peer, options) => nodeManager.withConnection(peer, undefined, options),
  put: async ({ kademlia }, _, options) => kademlia.put(key, key, options),
  get: async ({ kademlia }, _, options) => kademlia.get(key, options),
  delete: async ({ kademlia }, _, options) => kademlia.delete(key, options),
  putMany: async ({ kademlia }, _, options) => kademlia.putMany([], options),
  getMany: async ({ kademlia }, _, options) => kademlia.getMany([], options),
  records: async ({ kademlia }, _, options) => first(kademlia.records(options)),
  watch: async ({ kademlia }, _, options) => first(kademlia.watch(key, options)),
  detect: async ({ natDetector }, _, options) => natDetector.detect(options),
  ready: async ({ dtun }, _, options) => dtun.ready(options),
  flush: async ({ nodeGraph }) => nodeGraph.flush(),
  ping: async ({ udpEndpoint }, peer, options) => udpEndpoint.ping(peer, options),
  connect: async ({ rdp }, peer, options) => rdp.connect(peer, 7, options),
  listen: async ({ rdp }) => rdp.listen(7, () => {}),
  send: async ({ datagrams }, peer, options) => datagrams.send(peer, 'hello', options)
}

describe('a caller that loops', () => {
  /**
   * The calls that can be made 100 times, each taking 0.1 ms, with no turn of the event loop
   */
  async function starving ({ servers = 0, stopped = false, options = {} }) {
    const world = await World.create(1, { servers })
    const host = world.network.addHost()
    const { clock } = host.platform
    const busy = { time: 0 }

    // on virtual time, computing takes none
    const platform = { ...host.platform, clock: { now: () => clock.now() + busy.time, date: () => clock.date(), after: clock.after.bind(clock), defer: clock.defer.bind(clock) } }
    const node = await world.run(startServices(host, {
      ...tesseras({ platform, bootstrap: world.servers.map(({ address }) => address), contentRouting: true, kademlia: { validators: { any: () => {} } } }),
      transport: udp()
    }))
    const found = []

    await world.advance(10_000)
    await world.run(stopped ? node.stop() : Promise.resolve())

    for (const [name, call] of Object.entries(CALLS)) {
      const loop = { turned: false }

      await world.run(async () => {
        // a first call may open a channel, which makes the later ones instant
        for (let round = 0; round < 2; round++) {
          loop.turned = false
          clock.defer(() => { loop.turned = true })

          for (let calls = 0; calls < 100 && !loop.turned; calls++, busy.time += 0.1) {
            await call(node.services, world.servers[0]?.peerId ?? stranger, options).catch(() => {})
          }

          if (!loop.turned) {
            found.push(name)
            break
          }
        }
      })
    }

    return found
  }

  for (const [state, setting] of Object.entries({
    'is alone': {},
    'has joined': { servers: 2 },
    'has stopped': { servers: 2, stopped: true },
    'is given an aborted signal': { servers: 2, options: { signal: AbortSignal.abort() } }
  })) {
    it(`lets the event loop turn, whatever it calls on a node that ${state}`, async () => {
      expect(await starving(setting)).to.deep.equal([])
    })
  }
})
