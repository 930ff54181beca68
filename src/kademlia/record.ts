import { RecentMap, equals, toHex } from '../base/index.ts'
import { sha256 } from '../crypto/hash.ts'
import { RECORD_ID_LENGTH, Writer, ZERO_ID, idFromBytes, idToBytes, recordKind, version } from '../wire/index.ts'
import type { CryptoBackend, Signer } from '../crypto/backend.ts'
import type { Body, Contact, NodeId, RecordKind, WireRecord } from '../wire/index.ts'

export const MAX_TTL = 7 * 24 * 3_600_000
export const MAX_SKEW = 5 * 60_000
export const MAX_VALUE_SIZE = 2 ** 20
export const MAX_RECORDS_PER_KEY = 1024
export const MAX_BYTES_PER_KEY = 8 * 2 ** 20

/**
 * Equal keys in different spaces never meet
 */
export const SPACE = { user: 0, providers: 1, routing: 2 } as const

const DOMAIN = new TextEncoder().encode('tesseras record v1\0')

/**
 * All that the signature covers
 */
export interface SignedFields {
  readonly kind: RecordKind
  readonly keyId: NodeId
  readonly publisher: NodeId
  readonly version: number
  readonly expires: number

  /**
   * SHA-256 of the value
   */
  readonly digest: string
}

/**
 * Enough of a record to say which of two stands
 */
export interface Ranked extends SignedFields {
  /**
   * A hash of statement and signature, so a known ID needs no second check
   */
  readonly id: string
}

/**
 * Without a body it is a head: it shows no value, but still proves that earlier ones were replaced
 */
export interface SignedRecord extends Ranked {
  readonly signature: Uint8Array
  readonly body?: Body
}

export function keyIdOf (space: number, key: Uint8Array): NodeId {
  const keyId = sha256(key)

  // a prefix on the key would not keep spaces apart, since a user's key could begin with it
  keyId[keyId.length - 1] ^= space

  return idFromBytes(keyId)
}

export function digestOf (body?: Pick<Body, 'value'>): string {
  return body == null ? ZERO_ID : idFromBytes(sha256(body.value))
}

export function versionAt (date: number): number {
  return date * 1000
}

function statementOf (signed: SignedFields): Writer {
  const writer = new Writer().bytes(DOMAIN)
  recordKind.write(writer, signed.kind)
  writer.id(signed.keyId).id(signed.publisher)
  version.write(writer, signed.version)

  return writer.uint(signed.expires, 6).id(signed.digest)
}

function assemble (signed: SignedFields, signature: Uint8Array, body?: Body): SignedRecord {
  const { kind, keyId, publisher, version, expires, digest } = signed
  const id = toHex(sha256(statementOf(signed).bytes(signature).finish()), 0, RECORD_ID_LENGTH)

  return { id, kind, keyId, publisher, version, expires, digest, signature, body }
}

export function signRecord (signer: Signer, fields: Pick<SignedFields, 'kind' | 'keyId' | 'version' | 'expires'>, body?: Body): SignedRecord {
  const signed = { ...fields, publisher: idFromBytes(signer.publicKey), digest: digestOf(body) }

  return assemble(signed, signer.sign(statementOf(signed).finish()), body)
}

/**
 * Works out what the wire leaves unsaid. It does not check the signature.
 */
export function fromWire (wire: WireRecord): SignedRecord {
  const { kind, publisher, version, expires } = wire
  const keyId = wire.body == null ? wire.keyId : keyIdOf(wire.body.space, wire.body.key)
  const digest = wire.body == null ? wire.digest : digestOf(wire.body)

  return assemble({ kind, keyId, publisher, version, expires, digest }, wire.signature, wire.body)
}

/**
 * Whether `fromWire` would give this very record, which takes no hash to tell
 */
export function isCopyOf (wire: WireRecord, { kind, publisher, version, expires, signature, body }: SignedRecord): boolean {
  return wire.body != null && body != null && wire.version === version && wire.expires === expires && wire.kind === kind && wire.publisher === publisher &&
    wire.body.space === body.space && equals(wire.signature, signature) && equals(wire.body.key, body.key) && equals(wire.body.value, body.value)
}

export function headOf (record: SignedRecord): SignedRecord {
  return { ...record, body: undefined }
}

/**
 * The order of one publisher's records. A renewal keeps its version, so that it never undoes a delete.
 */
export function isLater (a: Ranked, b: Ranked): boolean {
  if (a.version !== b.version) {
    return a.version > b.version
  }

  return a.expires !== b.expires ? a.expires > b.expires : a.id > b.id
}

function covers (a: Ranked, b: Ranked): boolean {
  return a.publisher === b.publisher && (a.kind !== 'value' || (b.kind === 'value' && a.digest === b.digest))
}

/**
 * Whether `a` takes the place of `b`, of two records under one key
 */
export function supersedes (a: Ranked, b: Ranked): boolean {
  return covers(a, b) && isLater(a, b)
}

/**
 * Of two records that we signed, `a` last: whether it would supersede `b`, but that our clock was far ahead when we signed that
 */
export function corrects (a: Ranked, b: Ranked): boolean {
  return covers(a, b) && b.version > a.version + versionAt(MAX_SKEW)
}

/**
 * The records that none of the others supersedes, newest first. Their order on the way in does not matter.
 */
export function survivors<T extends Ranked> (records: Iterable<T>): T[] {
  const closed = new Set<string>()

  return [...records].sort((a, b) => isLater(a, b) ? -1 : 1).filter(({ kind, publisher, digest }) => {
    if (closed.has(publisher) || (kind === 'value' && closed.has(publisher + digest))) {
      return false
    }

    closed.add(kind === 'value' ? publisher + digest : publisher)

    return true
  })
}

/**
 * Checks each distinct record once, however many nodes send it
 */
export class Verifier {
  private readonly crypto: CryptoBackend
  private readonly valid = new RecentMap<string, true>(2 * MAX_RECORDS_PER_KEY)

  constructor (crypto: CryptoBackend) {
    this.crypto = crypto
  }

  /**
   * For what we signed ourselves
   */
  trust (record: SignedRecord): void {
    this.valid.set(record.id, true)
  }

  verify (record: SignedRecord): boolean {
    if (this.valid.get(record.id) == null) {
      if (!this.crypto.verify(idToBytes(record.publisher), statementOf(record).finish(), record.signature)) {
        return false
      }

      this.trust(record)
    }

    return true
  }
}

export type ValueRecord = SignedRecord & { readonly body: Body }

export function hasValue (record?: SignedRecord): record is ValueRecord {
  return record?.body != null
}

/**
 * What a record shares with its renewals
 */
export function writeOf ({ publisher, version, digest }: SignedRecord): string {
  return `${publisher}${digest}${version}`
}

/**
 * The survivors of what several holders have. The bare head of a renewal replaces nothing that another holder still has alive.
 */
export function standing (records: SignedRecord[]): SignedRecord[] {
  const living = new Set(records.filter(hasValue).map(writeOf))

  return survivors(records.filter(record => hasValue(record) || !living.has(writeOf(record))))
}

/**
 * A value put as `unique` and then plainly is two records, and to a reader one value
 */
export function distinctValues (records: SignedRecord[]): ValueRecord[] {
  const seen = new Set<string>()

  return records.filter(hasValue).filter(({ publisher, digest }) => seen.size < seen.add(publisher + digest).size)
}

/**
 * The values that a reader is shown, of the records that stand
 */
export function selectValues ({ records, claimant }: FetchResult, { publisher, firstClaim }: { publisher?: NodeId, firstClaim?: boolean }): ValueRecord[] {
  const owners = [publisher, firstClaim === true ? claimant : undefined]

  return distinctValues(records).filter(record => owners.every(owner => owner == null || owner === record.publisher))
}

/**
 * Whether a version is later than any holder would have taken, if its clock and ours are both within the skew allowed
 */
export function isPostDated (version: number, now: number): boolean {
  return version > versionAt(now + 2 * MAX_SKEW)
}

/**
 * Whether a record could be current. Holders end a value on time; a reader only bounds their word by the clock skew allowed.
 */
export function isPlausible ({ version, expires, body }: SignedRecord, now: number): boolean {
  return !isPostDated(version, now) && (body == null || expires + MAX_SKEW > now)
}

export interface AnsweringNode extends Contact {
  /**
   * How far our clock is ahead of its own
   */
  readonly skew: number
}

export interface FetchResult {
  /**
   * What stands, newest first, heads and tombstones included
   */
  readonly records: SignedRecord[]
  readonly claimant?: NodeId

  /**
   * Why `records` may not be all that there is
   */
  readonly failure?: Error

  /**
   * It knew of no node to ask
   */
  readonly askedNobody?: boolean

  /**
   * The serving nodes that answered, closest first
   */
  readonly holders?: AnsweringNode[]
}
