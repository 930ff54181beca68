import { isPrivateKey } from '@libp2p/interface'
import { abortSignal, bytesOrText, callable, checkOptions, flag, integer, invalid, object, oneOf, optional } from '../base/index.ts'
import { MAX_CONTACTS, MAX_KEY_LENGTH, toNodeId } from '../wire/index.ts'
import { MAX_RECORDS_PER_KEY, MAX_TTL, MAX_VALUE_SIZE } from './record.ts'
import type { Selector, Validator } from './interface.ts'
import type { Checked, Rule } from '../base/index.ts'
import type { PrivateKey } from '@libp2p/interface'

const DEFAULTS = { ttl: 300_000, maxValueSize: 65_536 }
const PASTEBIN = { ttl: 18 * 3_600_000, maxValueSize: MAX_VALUE_SIZE }
const MIN_KEPT_TTL = 1000

const ed25519Key: Rule<PrivateKey> = (value, name) => {
  if (!isPrivateKey(value) || value.type !== 'Ed25519') {
    throw invalid(name, 'an Ed25519 PrivateKey', isPrivateKey(value) ? value.type : value)
  }

  return value
}

/**
 * A copy with no prototype, since the names that are looked up in it come from keys
 */
function functionsByName<T> (): Rule<Record<string, T>> {
  return (value = {}, name) => Object.assign(Object.create(null), Object.fromEntries(Object.entries(object()(value, name)).map(([key, item]) => [key, callable<T>()(item, `${name}.${key}`)])))
}

const SERVICE_RULES = {
  preset: optional(oneOf('pastebin')),
  publisherKey: optional(ed25519Key),
  replicas: integer(10, 1, MAX_CONTACTS),
  ttl: optional(integer(0, 1, MAX_TTL)),
  maxTtl: integer(MAX_TTL, 1, MAX_TTL),
  maxValueSize: optional(integer(0, 1, MAX_VALUE_SIZE)),
  maxRecords: integer(65_536, 1, 2 ** 23),
  maxBytes: integer(2 ** 28, 1, Number.MAX_SAFE_INTEGER),
  maxRecordsPerKey: integer(MAX_RECORDS_PER_KEY, 1, MAX_RECORDS_PER_KEY),
  maxWatchLeases: integer(16_384, 0, 2 ** 20),
  storeRetries: integer(3, 0, MAX_CONTACTS),
  restoreInterval: integer(120_000, 100, MAX_TTL),
  concurrency: integer(16, 1, 1024),
  contentRouting: flag(false),
  validators: functionsByName<Validator>(),
  selectors: functionsByName<Selector>()
}

export type KademliaOptions = Omit<Checked<typeof SERVICE_RULES>, 'publisherKey'> & Readonly<typeof DEFAULTS>

export function checkKademliaOptions (init: unknown): KademliaOptions & { publisherKey?: PrivateKey } {
  const given = checkOptions('kademlia', init, SERVICE_RULES)
  const defaults = given.preset === 'pastebin' ? PASTEBIN : DEFAULTS

  return {
    ...given,
    ttl: integer(Math.min(defaults.ttl, given.maxTtl), 1, given.maxTtl)(given.ttl, 'kademlia.ttl'),
    maxValueSize: given.maxValueSize ?? defaults.maxValueSize
  }
}

/**
 * A copy, since the caller may reuse its buffer while the call waits
 */
export function checkKey (given: unknown): Uint8Array {
  const key = bytesOrText(given, 'key')

  if (key.length === 0 || key.length > MAX_KEY_LENGTH) {
    throw invalid('key', `1 to ${MAX_KEY_LENGTH} bytes long`, key)
  }

  return new Uint8Array(key)
}

export interface WriteOptions {
  readonly signal?: AbortSignal
  readonly publisherKey?: PrivateKey
  readonly minReplicas: number
  readonly ttl: number
  readonly unique?: boolean
  readonly keep?: boolean
  readonly wipeV0?: boolean
}

export interface ReadOptions {
  readonly signal?: AbortSignal
  readonly quorum: number
  readonly publisher?: string
  readonly firstClaim?: boolean
}

export function checkDelete (options: unknown, { replicas }: KademliaOptions): WriteOptions {
  const given = checkOptions('delete', options, { signal: abortSignal, publisherKey: optional(ed25519Key), minReplicas: integer(1, 0, replicas), wipeV0: flag(false) })

  // nothing shorter is sure to outlive a value on a holder that is away
  return { ...given, ttl: MAX_TTL }
}

export function checkPut (options: unknown, { replicas, ttl, maxTtl }: KademliaOptions): WriteOptions {
  const given = checkOptions('put', options, {
    signal: abortSignal,
    publisherKey: optional(ed25519Key),
    minReplicas: integer(1, 0, replicas),
    ttl: integer(ttl, 1, maxTtl),
    unique: flag(false),
    keep: flag(false),
    wipeV0: flag(false)
  })

  if (given.wipeV0 && !given.unique) {
    throw invalid('put.wipeV0', 'false for a value that is not unique', given.wipeV0)
  }

  if (given.keep && given.ttl < MIN_KEPT_TTL) {
    throw invalid('put.ttl', `at least ${MIN_KEPT_TTL} for a value that is kept`, given.ttl)
  }

  return given
}

export function checkWatch (options: unknown): Omit<ReadOptions, 'quorum'> {
  return checkOptions('watch', options, { signal: abortSignal, publisher: optional(toNodeId), firstClaim: flag(false) })
}

export function checkGet (options: unknown, { replicas }: KademliaOptions): ReadOptions {
  // a put that found holders down has stored on spares, so no fewer than all are sure to overlap with it
  return checkOptions('get', options, { signal: abortSignal, quorum: integer(replicas, 1, replicas), publisher: optional(toNodeId), firstClaim: flag(false) })
}
