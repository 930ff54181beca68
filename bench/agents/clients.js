// Thousands of idle clients in one process. Each has its own key and socket, and runs all of our services, but no libp2p around them.
import { randomBytes } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { TypedEventEmitter, isStartable } from '@libp2p/interface'
import { logger } from '@libp2p/logger'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { MemoryDatastore } from 'datastore-core/memory'
import { built, range } from '../harness/subject.js'

const JOINING_AT_ONCE = 16
const { tesseras } = await built()
const crypto = (await built('crypto/sodium.js')).loadSodiumBackend()
const { systemClock, systemRandom } = await built('platform/node.js')

// the process is late when it is busy, which a client must not take for a sleep of its host
const clock = { ...systemClock, maxLateness: Infinity }
const log = logger('client')

// A host that has this one address
function networkOf (ip) {
  return {
    interfaces: () => [{ host: ip, prefixLength: 24, mtu: 1500 }],
    sourceFor: host => host.includes(':') ? undefined : ip,
    resolve: async name => { throw new Error(`no DNS for ${name}`) },

    async bind ({ port }, { onPacket, onError }) {
      const socket = createSocket({ type: 'udp4', lookup: (host, _, callback) => callback(null, host, 4) })
      const listening = once(socket, 'listening')

      socket.bind(port, ip)
      await listening
      socket.on('message', (packet, from) => onPacket(packet, { host: from.address, port: from.port }))
      socket.on('error', ({ code }) => onError(code))

      return {
        address: { host: ip, port: socket.address().port },
        send: (packet, to) => socket.send(packet, to.port, to.host),
        close: async () => new Promise(resolve => socket.close(resolve))
      }
    }
  }
}

async function startClient (ip, init) {
  const seed = randomBytes(32)
  const privateKey = privateKeyFromRaw(Uint8Array.of(...seed, ...crypto.signer(seed).publicKey))
  const client = { peerId: peerIdFromPrivateKey(privateKey), privateKey, logger: { forComponent: () => log }, events: new TypedEventEmitter(), datastore: new MemoryDatastore(), connectionGater: {} }
  const phase = async name => Promise.all(Object.values(client).filter(isStartable).map(async service => service[name]?.()))

  for (const [key, factory] of Object.entries(tesseras({ ...init, platform: { clock, random: systemRandom, crypto, network: networkOf(ip) } }))) {
    client[key] = factory(client)
  }

  await phase('beforeStart')
  await phase('start')
  await client.udpEndpoint.listen({ host: ip, port: 0 })
  await phase('afterStart')

  return client
}

// Starts a client on each of these addresses, and returns their IDs
export async function start (ips, bootstrap) {
  const waiting = ips.values()
  const ids = []

  await Promise.all(range(JOINING_AT_ONCE).map(async () => {
    for (const ip of waiting) {
      const client = await startClient(ip, { bootstrap })

      ids.push(client.peerId.toString())
      await client.dtun.ready()
    }
  }))

  return ids
}

// A newcomer, which takes no lease, pings these peers by ID alone
export async function call (ip, bootstrap, ids) {
  const caller = await startClient(ip, { bootstrap, dtun: { register: false }, natProxy: { proxyCount: 0 } })

  await caller.nodeManager.joined()

  return Promise.all(ids.map(async id => caller.udpEndpoint.ping(id).then(() => true, ({ message }) => {
    process.stderr.write(`the dial to ${id} failed: ${message}\n`)

    return false
  })))
}
