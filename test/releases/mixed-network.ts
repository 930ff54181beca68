import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { TypedEventEmitter } from '@libp2p/interface'
import { defaultLogger } from '@libp2p/logger'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { MemoryDatastore } from 'datastore-core/memory'
import { present } from './versions.ts'
import type { Version } from './versions.ts'

const PORT = 4000

/**
 * One simulated network, on virtual time, whose nodes may be of any version
 */
export class MixedNetwork {
  readonly network
  readonly servers = []

  constructor (seed: number) {
    this.network = present.testing.createNetwork({ seed, link: { delay: 20 } })
  }

  /**
   * Starts with one public node for each of `versions`
   */
  static async create (seed: number, versions: Version[], init = {}): Promise<MixedNetwork> {
    const mixed = new MixedNetwork(seed)

    for (const version of versions) {
      mixed.servers.push(await mixed.add(version, 'public', init))
    }

    await mixed.network.advance(10_000)

    return mixed
  }

  /**
   * Starts a node behind a new NAT of this kind, and waits until it knows its NAT and can be reached
   */
  async add (version: Version, nat: string, init = {}, hostInit = {}): Promise<any> {
    const host = this.network.addHost({ nat, ...hostInit })
    const bootstrap = this.servers.slice(0, 1).map(server => `${server.host.ip}:${PORT}`)
    const privateKey = await generateKeyPairFromSeed('Ed25519', host.platform.random.bytes(32))
    const node = await this.run(start(version, privateKey, { platform: host.platform, bootstrap, ...init }))

    await this.run(node.services.dtun.ready())

    if (nat !== 'public') {
      await this.run(node.services.natDetector.detect())
      await this.network.advance(2000)
    }

    return { ...node, host }
  }

  /**
   * Kills the first server, and starts it again with its key and its datastore
   */
  async crash (version: Version, init = {}): Promise<void> {
    const [{ host, privateKey, datastore }] = this.servers

    host.kill()
    this.servers[0] = { ...await this.run(start(version, privateKey, { platform: host.platform, ...init }, datastore)), host }
  }

  async run (work): Promise<any> {
    return this.network.run(work, { limit: 120_000 })
  }
}

/**
 * `startServices` binds through the insides of the endpoint, and so suits only its own version. This binds through the transport, as libp2p does.
 */
async function start ({ main }: Version, privateKey, init, datastore = new MemoryDatastore()): Promise<any> {
  const peerId = peerIdFromPrivateKey(privateKey)
  const components = { peerId, privateKey, logger: defaultLogger(), events: new TypedEventEmitter(), datastore, connectionGater: {}, upgrader: {} }
  const services: Record<string, any> = {}
  const phase = async (name): Promise<unknown> => Promise.all(Object.values(services).map(service => service[name]?.()))

  for (const [key, factory] of Object.entries<any>(main.tesseras(init))) {
    components[key] = services[key] = factory(components)
  }

  await phase('beforeStart')
  await phase('start')
  await main.udp()(components).createListener({ upgrader: components.upgrader }).listen(multiaddr(`/ip4/0.0.0.0/udp/${PORT}`))
  await phase('afterStart')

  return { peerId, privateKey, datastore, services }
}
