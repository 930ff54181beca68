import { publicKeyFromProtobuf } from '@libp2p/crypto/keys'
import { InvalidParametersError, NotFoundError } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { equals } from '../base/index.ts'
import { compareScopes, scopeOf, toPeerId } from '../wire/index.ts'
import { decodeAddresses } from './provider-addresses.ts'
import { SPACE } from './record.ts'
import type { Validator } from './interface.ts'
import type { KademliaOptions } from './options.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { NodeId, Scope } from '../wire/index.ts'
import type { AbortOptions, ContentRouting, Provider } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'

const PROVIDER_TTL = 3_600_000

/**
 * As long as kad-dht keeps a record
 */
const VALUE_TTL = 48 * 3_600_000

/**
 * Records in a key space of choice, signed by the node's own key
 */
export interface Spaces {
  put(space: number, key: Uint8Array, value: Uint8Array, options: AbortOptions & { ttl: number, keep: boolean, minReplicas: number }): Promise<void>
  get(space: number, key: Uint8Array, options: AbortOptions): Promise<{ found: Array<{ publisher: NodeId, value: Uint8Array }>, failure?: Error }>
  stopKeeping(space: number, key: Uint8Array): Promise<void>
}

export interface ContentRouterComponents {
  spaces: Spaces
  settings: KademliaOptions

  /**
   * Throws while the node is stopped
   */
  running(): { endpoint: Endpoint, routing: Routing }

  /**
   * What our provider records hold just now
   */
  providerValue(): Uint8Array
  warn(warning: Error): void

  /**
   * Whether libp2p has other content routers beside this one
   */
  hasCompany(): boolean
}

const validatePublicKey: Validator = (key, value) => {
  if (!equals(key.subarray('/pk/'.length), publicKeyFromProtobuf(value).toMultihash().bytes)) {
    throw new InvalidParametersError('the public key is not the one that its /pk/ key names')
  }
}

function namespaceOf (key: Uint8Array): string {
  return /^\/([^/]+)\//.exec(Array.from(key, byte => String.fromCharCode(byte)).join(''))?.[1] ?? ''
}

/**
 * libp2p's content routing, on key spaces that `kademlia.put` cannot reach
 */
export class ContentRouter implements ContentRouting {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/content-routing'
  private readonly components: ContentRouterComponents

  constructor (components: ContentRouterComponents) {
    this.components = components
  }

  /**
   * It succeeds on a node that is alone, since the record is renewed once there are peers
   */
  async provide (cid: CID, { signal }: AbortOptions = {}): Promise<void> {
    const { spaces, settings, running, providerValue } = this.components

    // the join tells us our addresses
    await raceSignal(running().routing.whenJoined(), signal)
    await spaces.put(SPACE.providers, cid.multihash.bytes, providerValue(), { ttl: Math.min(PROVIDER_TTL, settings.maxTtl), keep: true, minReplicas: 0, signal })
  }

  async cancelReprovide (cid: CID, { signal }: AbortOptions = {}): Promise<void> {
    signal?.throwIfAborted()
    await this.components.spaces.stopKeeping(SPACE.providers, cid.multihash.bytes)
  }

  /**
   * Beside other routers a failure is only a warning, since libp2p would end their searches with it
   */
  async * findProviders (cid: CID, { signal }: AbortOptions = {}): AsyncGenerator<Provider> {
    const { spaces, running, warn, hasCompany } = this.components
    await running().routing.whenDiscovered(signal)

    const { found, failure } = await spaces.get(SPACE.providers, cid.multihash.bytes, { signal })
    const network = this.networkScope()

    if (failure != null && hasCompany()) {
      failure.message = `the search for providers of ${cid.toString()} may have missed some: ${failure.message}`
      warn(failure)
    }

    for (const { publisher, value } of found) {
      yield { id: toPeerId(publisher), multiaddrs: decodeAddresses(value, this.knownScope(publisher) ?? network), routing: 'tesseras' }
    }

    if (failure != null && !hasCompany()) {
      throw failure
    }
  }

  /**
   * A node that is alone is the whole network, and holds the value until it has peers
   */
  async put (key: Uint8Array, value: Uint8Array, { signal }: AbortOptions = {}): Promise<void> {
    const { spaces, settings, running } = this.components
    await this.validatorFor(key)(key, value, { signal })

    const { routing } = running()
    await routing.whenDiscovered(signal)
    await spaces.put(SPACE.routing, key, value, { ttl: Math.min(VALUE_TTL, settings.maxTtl), keep: false, minReplicas: routing.isAlone() ? 0 : 1, signal })
  }

  /**
   * Anyone may publish under any key, and each publisher's value stands beside the others, so readers validate
   */
  async get (key: Uint8Array, { signal }: AbortOptions = {}): Promise<Uint8Array> {
    const { spaces, settings, running } = this.components
    const validate = this.validatorFor(key)
    await running().routing.whenDiscovered(signal)

    const { found, failure } = await spaces.get(SPACE.routing, key, { signal })
    const valid: Uint8Array[] = []

    if (failure != null) {
      throw failure
    }

    for (const { value } of found) {
      try {
        await validate(key, value, { signal })
        valid.push(value)
      } catch {
        signal?.throwIfAborted()
      }
    }

    const select = valid.length > 1 ? settings.selectors[namespaceOf(key)] : undefined
    const best = valid[await select?.(key, valid) ?? 0]

    if (best == null) {
      throw new NotFoundError('no valid value was found for this key')
    }

    return best
  }

  /**
   * Where a provider is, if it is this node or we have a direct path to it
   */
  private knownScope (provider: NodeId): Scope | undefined {
    const { endpoint } = this.components.running()
    const path = endpoint.channels.get(provider)?.path

    if (provider === endpoint.id) {
      return 'loopback'
    }

    return path?.kind === 'udp' ? scopeOf(path.address.host) : undefined
  }

  /**
   * A record does not tell where it came from, so it may be from as far as the network reaches
   */
  private networkScope (): Scope {
    const { endpoint, routing } = this.components.running()

    return routing.closest(endpoint.id, Infinity).map(({ address }) => scopeOf(address.host)).sort(compareScopes).at(-1) ?? 'global'
  }

  private validatorFor (key: Uint8Array): Validator {
    const namespace = namespaceOf(key)
    const validator = this.components.settings.validators[namespace] ?? (namespace === 'pk' ? validatePublicKey : undefined)

    if (validator == null) {
      throw new InvalidParametersError(namespace === ''
        ? 'a content routing key must start with a namespace, as in /pk/…; kademlia.put takes any key'
        : `there is no validator for the namespace ${JSON.stringify(namespace)}; give one in kademlia's validators option`)
    }

    return validator
  }
}
