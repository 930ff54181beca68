import { publicKeyFromProtobuf } from '@libp2p/crypto/keys'
import { InvalidParametersError, NotFoundError } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { equals, unlessThrown } from '../base/index.ts'
import { decode, encode, list, sizedBytes, toPeerId, u16 } from '../wire/index.ts'
import { SPACE } from './record.ts'
import type { Validator } from './interface.ts'
import type { KademliaOptions } from './options.ts'
import type { NodeId } from '../wire/index.ts'
import type { AbortOptions, ContentRouting, Provider } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { CID } from 'multiformats/cid'

const PROVIDER_TTL = 3_600_000

/**
 * As long as kad-dht keeps a record
 */
const VALUE_TTL = 48 * 3_600_000

/**
 * So that a provider record fits one packet
 */
const MAX_ADDRESS_BYTES = 512
const MAX_ADDRESSES = 16

const addressList = list(sizedBytes(u16), MAX_ADDRESSES)

/**
 * Records in a key space of choice, signed by the node's own key
 */
export interface Spaces {
  put(space: number, key: Uint8Array, value: Uint8Array, options: AbortOptions & { ttl: number, keep: boolean, minReplicas: number }): Promise<void>
  get(space: number, key: Uint8Array, options: AbortOptions): Promise<Array<{ publisher: NodeId, value: Uint8Array }>>
  stopKeeping(space: number, key: Uint8Array): Promise<void>
}

const validatePublicKey: Validator = (key, value) => {
  if (!equals(key.subarray('/pk/'.length), publicKeyFromProtobuf(value).toMultihash().bytes)) {
    throw new InvalidParametersError('the public key is not the one that its /pk/ key names')
  }
}

function namespaceOf (key: Uint8Array): string {
  return /^\/([^/]+)\//.exec(Array.from(key, byte => String.fromCharCode(byte)).join(''))?.[1] ?? ''
}

export function encodeAddresses (addresses: Multiaddr[]): Uint8Array {
  let left = MAX_ADDRESS_BYTES

  return encode(addressList, addresses.map(({ bytes }) => bytes).filter(({ length }) => (left -= 2 + length) >= 0).slice(0, MAX_ADDRESSES))
}

/**
 * A provider with no address that we can read is still one: it can be dialled by its ID
 */
function decodeAddresses (value: Uint8Array): Multiaddr[] {
  return unlessThrown(() => decode(addressList, value))?.flatMap(bytes => unlessThrown(() => [multiaddr(bytes)]) ?? []) ?? []
}

/**
 * libp2p's content routing, on key spaces that `kademlia.put` cannot reach
 */
export class ContentRouter implements ContentRouting {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/content-routing'
  private readonly spaces: Spaces
  private readonly settings: KademliaOptions
  private readonly addresses: () => Multiaddr[]

  constructor (spaces: Spaces, settings: KademliaOptions, addresses: () => Multiaddr[]) {
    this.spaces = spaces
    this.settings = settings
    this.addresses = addresses
  }

  /**
   * It succeeds on a node that is alone, since the record is renewed once there are peers
   */
  async provide (cid: CID, { signal }: AbortOptions = {}): Promise<void> {
    const ttl = Math.min(PROVIDER_TTL, this.settings.maxTtl)

    await this.spaces.put(SPACE.providers, cid.multihash.bytes, encodeAddresses(this.addresses()), { ttl, keep: true, minReplicas: 0, signal })
  }

  async cancelReprovide (cid: CID, { signal }: AbortOptions = {}): Promise<void> {
    signal?.throwIfAborted()
    await this.spaces.stopKeeping(SPACE.providers, cid.multihash.bytes)
  }

  async * findProviders (cid: CID, { signal }: AbortOptions = {}): AsyncGenerator<Provider> {
    const found = await this.spaces.get(SPACE.providers, cid.multihash.bytes, { signal })

    for (const { publisher, value } of found) {
      yield { id: toPeerId(publisher), multiaddrs: decodeAddresses(value), routing: 'tesseras' }
    }
  }

  async put (key: Uint8Array, value: Uint8Array, { signal }: AbortOptions = {}): Promise<void> {
    await this.validatorFor(key)(key, value, { signal })
    await this.spaces.put(SPACE.routing, key, value, { ttl: Math.min(VALUE_TTL, this.settings.maxTtl), keep: false, minReplicas: 1, signal })
  }

  /**
   * Anyone may publish under any key, and each publisher's value stands beside the others, so readers validate
   */
  async get (key: Uint8Array, { signal }: AbortOptions = {}): Promise<Uint8Array> {
    const validate = this.validatorFor(key)
    const valid: Uint8Array[] = []

    for (const { value } of await this.spaces.get(SPACE.routing, key, { signal })) {
      try {
        await validate(key, value, { signal })
        valid.push(value)
      } catch {
        signal?.throwIfAborted()
      }
    }

    const select = valid.length > 1 ? this.settings.selectors.get(namespaceOf(key)) : undefined
    const best = valid[await select?.(key, valid) ?? 0]

    if (best == null) {
      throw new NotFoundError('no valid value was found for this key')
    }

    return best
  }

  private validatorFor (key: Uint8Array): Validator {
    const namespace = namespaceOf(key)
    const validator = this.settings.validators.get(namespace) ?? (namespace === 'pk' ? validatePublicKey : undefined)

    if (validator == null) {
      throw new InvalidParametersError(namespace === ''
        ? 'a content routing key must start with a namespace, as in /pk/…; kademlia.put takes any key'
        : `there is no validator for the namespace ${JSON.stringify(namespace)}; give one in kademlia's validators option`)
    }

    return validator
  }
}
