import { isIP } from '@chainsafe/is-ip'
import { InvalidParametersError } from '@libp2p/interface'
import { defaultLogger } from '@libp2p/logger'
import { createLibp2p } from 'libp2p'
import { ListenError, bytesOrText, callable, checkOptions, flag, listOf, nonEmptyString, object, optional } from '../base/index.ts'
import { KEY_LENGTH } from '../crypto/backend.ts'
import { choosePlatform } from '../platform/default.ts'
import { TESSERAS_RULES } from '../tesseras.ts'
import { familyOf, parseAddress, toMultiaddr, unpool } from '../wire/index.ts'
import { keyFromSeed } from './keys.ts'
import { passOnNotices, startAndJoin } from './readiness.ts'
import { system } from './system.ts'
import { withTesseras } from './with-tesseras.ts'
import type { DataDirStore } from './data-dir.ts'
import type { Checked, Rule } from '../base/index.ts'
import type { Network, Platform } from '../platform/interface.ts'
import type { TesserasInit, TesserasServices } from '../tesseras.ts'
import type { AddressLike, NamedAddress } from '../wire/index.ts'
import type { AbortOptions, Libp2p, PrivateKey, ServiceMap } from '@libp2p/interface'
import type { Libp2pOptions, ServiceFactoryMap } from 'libp2p'

export type TesserasNode<Extra extends ServiceMap = ServiceMap> = Libp2p<TesserasServices & Extra>

export interface CreateNodeInit<Extra extends ServiceMap = ServiceMap> extends TesserasInit, AbortOptions, Pick<Libp2pOptions, 'datastore' | 'metrics' | 'connectionGater' | 'connectionManager' | 'logger'> {
  /**
   * With an empty list the node only dials
   *
   * @default a free port on all addresses, in each family that the host has
   */
  listen?: AddressLike[]

  /**
   * An Ed25519 key
   *
   * @default the one in `dataDir`, or else a new one
   */
  privateKey?: PrivateKey

  /**
   * Makes the key. 32 bytes are the Ed25519 seed itself, and any other length is hashed first.
   */
  seed?: Uint8Array | string

  /**
   * A folder in which the identity, contacts and records outlast the process
   */
  dataDir?: string

  /**
   * Have each write to `dataDir` wait until it is on the disk, so that what was acknowledged survives a power cut too
   *
   * @default false
   */
  syncWrites?: boolean

  /**
   * Find nodes on the LAN by multicast DNS, and join through them
   *
   * @default false
   */
  mdns?: boolean

  /**
   * More libp2p services, such as `identify()`, which gossipsub and other topologies need
   */
  services?: ServiceFactoryMap<Extra>

  /**
   * If false, the node is returned as built, for you to start
   *
   * @default true
   */
  start?: boolean
}

const RULES = {
  ...TESSERAS_RULES,
  listen: optional(listOf(parseAddress)),
  privateKey: optional(object<PrivateKey>()),
  seed: optional(bytesOrText),
  dataDir: optional(nonEmptyString('the path of a folder')),
  syncWrites: flag(false),
  mdns: flag(false),
  start: flag(true),
  services: optional(object()),
  signal: optional(object<AbortSignal>()),
  datastore: optional(object()),
  metrics: optional(callable('a factory function')),
  connectionGater: optional(object()),
  connectionManager: optional(object()),
  logger: optional(object())
} satisfies Record<keyof CreateNodeInit, Rule<unknown>>

type Options = Checked<typeof RULES>

function refuseBoth (options: Options, a: keyof Options, b: keyof Options): void {
  if (options[a] != null && options[b] != null) {
    throw new InvalidParametersError(`createNode takes ${a} or ${b}, not both`)
  }
}

/**
 * Has the web port keep its certificate in the data folder. A `web` that is no object is left for the endpoint to refuse.
 */
function withDataDir (init: TesserasInit, dataDir?: string): TesserasInit {
  const web = init.udpEndpoint?.web ?? init.web

  return web?.listen == null ? init : { ...init, udpEndpoint: { ...init.udpEndpoint, web: { ...web, dataDir: web.dataDir ?? dataDir } } }
}

async function makeKey ({ seed }: Options, { random, crypto }: Platform, store?: DataDirStore): Promise<PrivateKey> {
  if (seed == null && store != null) {
    return store.identity()
  }

  return keyFromSeed(seed ?? random.bytes(KEY_LENGTH), crypto)
}

async function listenAddresses (network: Network, wanted: NamedAddress[]): Promise<string[]> {
  if (network.obstacle != null && wanted.length > 0) {
    throw new ListenError(`cannot listen: ${network.obstacle}; leave out listen, and peers will reach this node by its ID`)
  }

  return Promise.all(wanted.map(async ({ host: name, port, family }) => {
    const hosts = isIP(name) ? [name] : await network.resolve(name).catch(() => [])
    const host = hosts.find(host => familyOf(host) === (family ?? 4)) ?? (family == null ? hosts[0] : undefined)

    if (host == null) {
      throw new ListenError(`cannot listen on ${name}: the name has no address`)
    }

    return toMultiaddr({ host, port }).toString()
  }))
}

/**
 * A standalone node: libp2p with `udp()` and all of `tesseras()`, started and
 * joined. It resolves once the node can be reached by its ID. If no bootstrap
 * node answers it resolves all the same, `nodeManager` then reports `offline`,
 * and the node keeps trying.
 *
 * @example
 *
 * ```TypeScript
 * const node = await createNode({ bootstrap: ['boot.example.org:4000'] })
 *
 * await node.services.kademlia.put('greeting', 'hello')
 * await node.stop()
 * ```
 */
export async function createNode<Extra extends ServiceMap = ServiceMap> (init: CreateNodeInit<Extra> = {}): Promise<TesserasNode<Extra>> {
  const options = checkOptions('createNode', init, RULES)
  const { listen, privateKey, seed, dataDir, syncWrites, mdns, start, services, signal, datastore, metrics, connectionGater, connectionManager, logger, ...ours } = init
  const platform = choosePlatform(ours.udpEndpoint?.platform ?? ours.platform)
  refuseBoth(options, 'privateKey', 'seed')
  refuseBoth(options, 'dataDir', 'datastore')

  if (options.syncWrites && dataDir == null) {
    throw new InvalidParametersError('createNode takes syncWrites only with dataDir')
  }

  signal?.throwIfAborted()

  // with no other transport, the monitor would have nothing to watch
  const stack = withTesseras({ connectionGater, connectionManager, connectionMonitor: { enabled: false } }, withDataDir(ours, dataDir))
  const addresses = options.listen == null ? stack.addresses : { listen: await listenAddresses(platform.network, options.listen) }
  const peerDiscovery = options.mdns ? [await system.loadLocalDiscovery()] : []
  const store = dataDir == null ? undefined : await system.openDataDir(dataDir, { sync: options.syncWrites, logger: logger ?? defaultLogger() })

  try {
    const node = await createLibp2p({
      ...stack,
      start: false,
      privateKey: privateKey ?? await makeKey(options, platform, store),
      addresses,
      peerDiscovery,
      services: { ...stack.services, ...services } as ServiceFactoryMap<TesserasServices & Extra>,
      datastore: store ?? datastore ?? system.memoryStore?.(),
      metrics,
      logger: logger ?? system.logger
    })

    unpool(node.peerId)

    if (options.start) {
      await startAndJoin(node, options)
    }

    if (store != null) {
      passOnNotices(node, store.notices)
    }

    return node
  } catch (error) {
    await store?.close()
    throw error
  }
}
