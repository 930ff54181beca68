import { fromHex, toHex } from '../../base/index.ts'
import { MalformedPacketError } from '../codec.ts'
import { contactList } from '../contact.ts'
import { bool, choice, domain, fixedBytes, id, list, maybe, sizedBytes, struct, u16, u32, u48, u8 } from '../fields.ts'
import { MAX_BODY_LENGTH, exchange } from '../message.ts'
import type { Codec, ValueOf } from '../codec.ts'
import type { NodeId } from '../id.ts'

export const MAX_KEY_LENGTH = 1024
export const RECORD_ID_LENGTH = 16

export const STORE_PORT = 100
export const READ_PORT = 101

/**
 * A `value` stands beside its publisher's others; the other two replace them all
 */
export const recordKind = choice('value', 'unique', 'tombstone')
export type RecordKind = ValueOf<typeof recordKind>

/**
 * Microseconds since the Unix epoch, in eight bytes. A number holds them exactly until the year 2255.
 */
export const version: Codec<number> = {
  write: (writer, value) => writer.uint(Math.floor(value / 2 ** 32), 4).uint(value % 2 ** 32, 4),
  read (reader) {
    const value = reader.uint(4) * 2 ** 32 + reader.uint(4)

    if (!Number.isSafeInteger(value)) {
      throw new MalformedPacketError('a version over 2^53 - 1')
    }

    return value
  }
}

export const recordId: Codec<string> = {
  write: (writer, value) => writer.bytes(fromHex(value)),
  read: reader => toHex(reader.bytes(RECORD_ID_LENGTH))
}

const body = struct({ space: u8, key: sizedBytes(u16), value: sizedBytes(u32) })
export type Body = ValueOf<typeof body>

interface Seal {
  readonly kind: RecordKind
  readonly publisher: NodeId
  readonly version: number
  readonly expires: number
  readonly signature: Uint8Array
}

/**
 * The signature covers the hashes of key and value, so a record can be checked
 * with its body or, as a head, with those hashes in the body's stead.
 */
export type WireRecord = Seal & ({ readonly body: Body } | { readonly body?: undefined, readonly keyId: NodeId, readonly digest: string })

const seal = struct({ kind: recordKind, publisher: id, version, expires: u48, signature: fixedBytes(64) })

export const record: Codec<WireRecord> = {
  write (writer, value) {
    seal.write(writer, value)
    bool.write(writer, value.body != null)

    if (value.body != null) {
      body.write(writer, value.body)
    } else {
      writer.id(value.keyId).id(value.digest)
    }
  },
  read (reader) {
    const sealed = seal.read(reader)

    if (!bool.read(reader)) {
      return Object.assign(sealed, { keyId: reader.id(), digest: reader.id() })
    }

    const content = body.read(reader)

    if (content.key.length > MAX_KEY_LENGTH || sealed.kind === 'tombstone') {
      throw new MalformedPacketError(`a tombstone with a body, or a key over ${MAX_KEY_LENGTH} bytes`)
    }

    return Object.assign(sealed, { body: content })
  }
}

const SEAL_LENGTH = 1 + 32 + 8 + 6 + 64 + 1
const BODY_OVERHEAD = 1 + 2 + 4

export const HEAD_LENGTH = SEAL_LENGTH + 64

export function recordLength ({ body }: { body?: Body }): number {
  return body == null ? HEAD_LENGTH : SEAL_LENGTH + BODY_OVERHEAD + body.key.length + body.value.length
}

export function recordsLength (records: Array<{ body?: Body }>): number {
  return records.reduce((sum, record) => sum + recordLength(record), 0)
}

export function maxRecordLength (maxValueSize: number): number {
  return Math.max(HEAD_LENGTH, SEAL_LENGTH + BODY_OVERHEAD + MAX_KEY_LENGTH + maxValueSize)
}

/**
 * A record up to this long fits one packet of every message that stores or pages
 */
export const MAX_INLINE_LENGTH = MAX_BODY_LENGTH - 8

export const storeRequest = struct({
  /**
   * `replica` comes from a node that holds the record itself. `bridge` asks that it be passed to the other address family.
   */
  mode: choice('put', 'replica', 'cache', 'bridge'),

  /**
   * How many ms past its expiry to keep the record, because the holder's clock is ahead of the publisher's
   */
  grace: u32,
  record
})

export const storeReply = struct({
  status: choice('stored', 'superseded', 'expired', 'post-dated', 'too-long-lived', 'too-large', 'full', 'busy', 'not-serving', 'invalid', 'write-failed'),
  time: u48,

  /**
   * The head of a later record by the same publisher, which this one was meant to follow
   */
  later: maybe(record)
})

export type StoreRequest = ValueOf<typeof storeRequest>
export type StoreReply = ValueOf<typeof storeReply>
export type StoreMode = StoreRequest['mode']
export type StoreStatus = StoreReply['status']

export const Store = exchange('Store', [0x48, storeRequest], [0x49, storeReply])

const fullReply = { replyRoom: MAX_BODY_LENGTH }

/**
 * The most that a reply to `StoreIfNear` takes beside its contacts
 */
export const VERDICT_LENGTH = 1 + 1 + 6 + 1 + HEAD_LENGTH

/**
 * FindNode for the record's key ID, and a Store too if the receiver is among the closest to it
 */
export const StoreIfNear = exchange('StoreIfNear',
  [0x51, struct({ family: domain, record })],
  [0x52, struct({ verdict: maybe(storeReply), closest: contactList })],
  fullReply)

const selection = { keyId: id, publisher: maybe(id) }

/**
 * The records under one key, or one publisher's among them
 */
export const readRequest = struct(selection)
export type Selection = ValueOf<typeof readRequest>

const summary = struct({ digest: recordId, length: u32 })
export type Summary = ValueOf<typeof summary>

const findReply = struct({
  time: u48,

  /**
   * The node counts itself among the closest to the key
   */
  near: bool,

  /**
   * The publisher whose `unique` value it has held longest
   */
  claimant: maybe(id),
  records: list(record),

  /**
   * Stands in for the records when they do not all fit
   */
  summary: maybe(summary),
  closest: contactList
})

export type FindReply = ValueOf<typeof findReply>

/**
 * The most that a `FindReply` takes beside its records and contacts
 */
export const FIND_REPLY_OVERHEAD = 6 + 1 + 33 + 1 + 1 + RECORD_ID_LENGTH + 4

export const FindRecords = exchange('FindRecords', [0x4a, struct({ ...selection, family: domain })], [0x4b, findReply], fullReply)

/**
 * Pages through records in the order of their IDs. `skipped` says that one was too large for a packet.
 */
export const ReadRecords = exchange('ReadRecords',
  [0x4c, struct({ ...selection, after: maybe(recordId) })],
  [0x4d, struct({ records: list(record), skipped: bool, more: bool })],
  fullReply)

export const MAX_OFFER = 64

/**
 * The reply lists the positions of the records that the receiver lacks
 */
export const Offer = exchange('Offer', [0x4e, list(recordId, MAX_OFFER)], [0x4f, list(u8, MAX_OFFER)])

export const ProxyStore = exchange('ProxyStore',
  [0x83, record],
  [0x50, struct({ replicas: u8, time: u48, later: maybe(record) })],
  { channelOnly: true })

/**
 * No records means "none found, or more than fit: look for yourself"
 */
export const ProxyGet = exchange('ProxyGet',
  [0x84, struct({ ...selection, quorum: u8 })],
  [0x85, struct({ claimant: maybe(id), records: list(record) })],
  { channelOnly: true })
