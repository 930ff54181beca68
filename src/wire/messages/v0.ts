/**
 * The v0 messages that carry unsigned values and datagrams in the clear
 */

import { readUint } from '../../base/index.ts'
import { MalformedPacketError } from '../codec.ts'
import { contactList } from '../contact.ts'
import { bool, domain, id, list, rest, sizedBytes, struct, u16, u48 } from '../fields.ts'
import { ID_LENGTH, idFromBytes } from '../id.ts'
import { MAX_BODY_LENGTH, exchange, message } from '../message.ts'
import type { Family } from '../address.ts'
import type { Codec, ValueOf } from '../codec.ts'
import type { ContactList } from '../contact.ts'
import type { NodeId } from '../id.ts'

export const MAX_FRAGMENT_LENGTH = 896
export const MAX_FRAGMENTS = 10
export const MAX_DGRAM_SIZE = MAX_FRAGMENTS * MAX_FRAGMENT_LENGTH

/**
 * Key plus value: what is left of a v0 node's 4 KiB buffer
 */
export const MAX_PAIR_LENGTH = 3888
export const MAX_TTL_SECONDS = 0xffff

const fragment = struct({ total: u16, index: u16, data: rest })
export type DgramFragment = ValueOf<typeof fragment>

export const Dgram = message<DgramFragment>(0x01, 'Dgram', {
  write: fragment.write,
  read (reader) {
    const value = fragment.read(reader)

    if (value.index >= value.total || value.total > MAX_FRAGMENTS || value.data.length > MAX_FRAGMENT_LENGTH) {
      throw new MalformedPacketError(`fragment ${value.index} of ${value.total}, with ${value.data.length} bytes, is outside v0's limits`)
    }

    return value
  }
})

export interface ValueQuestion {
  target: NodeId
  family: Family
  byRdp: boolean
  key: Uint8Array
}

const question: Codec<ValueQuestion> = {
  write (writer, { target, family, byRdp, key }) {
    domain.write(writer.id(target), family)
    bool.write(writer.uint(key.length, 2), byRdp)
    writer.zeros(3).bytes(key)
  },
  read (reader) {
    const [target, family, keyLength, byRdp] = [reader.id(), domain.read(reader), reader.uint(2), bool.read(reader)]
    reader.advance(3)

    return { target, family, byRdp, key: reader.bytes(keyLength) }
  }
}

/**
 * One of a key's values, or else the contacts closest to it, or neither
 */
export interface ValueAnswer {
  target: NodeId
  index: number
  total: number
  value?: Uint8Array
  closest?: ContactList

  /**
   * It came as tesseras-dht 0.1.0 writes it, with `index`, `total` and the flag
   * over eight bytes of the target. Those read as zero. We never write it so.
   */
  misplaced?: boolean
}

const FLAG = { contacts: 0xa0, value: 0xa1, nothing: 0xa2 }
const FIELDS_LENGTH = 8
const FLAG_OFFSET = 4
const MISPLACED_AT = 20

/**
 * What a FindValueReply takes between its nonce and its value or contacts
 */
export const VALUE_ANSWER_OVERHEAD = ID_LENGTH + FIELDS_LENGTH

const answer: Codec<ValueAnswer> = {
  write (writer, { target, index, total, value, closest }) {
    const start = (flag: number): typeof writer => writer.id(target).uint(index, 2).uint(total, 2).uint(flag, 1).zeros(3)

    if (value != null) {
      start(FLAG.value).bytes(value)
    } else if (closest != null) {
      contactList.write(start(FLAG.contacts), closest)
    } else {
      start(FLAG.nothing)
    }
  },
  read (reader) {
    const head = reader.bytes(VALUE_ANSWER_OVERHEAD).slice()

    // no flag is zero, so a zero where it belongs tells the layouts apart whatever the target is
    const misplaced = head[ID_LENGTH + FLAG_OFFSET] === 0
    const at = misplaced ? MISPLACED_AT : ID_LENGTH
    const [index, total, flag] = [readUint(head, at, 2), readUint(head, at + 2, 2), head[at + FLAG_OFFSET]]
    const fields = { target: idFromBytes(head.fill(0, at, at + FIELDS_LENGTH).subarray(0, ID_LENGTH)), index, total, misplaced }

    switch (flag) {
      case FLAG.value: return { ...fields, value: rest.read(reader) }
      case FLAG.contacts: return { ...fields, closest: contactList.read(reader) }
      case FLAG.nothing: return fields
      default: throw new MalformedPacketError(`unknown flag ${flag} in a FindValueReply`)
    }
  }
}

export const FindValue = exchange('FindValue', [0x45, question], [0x46, answer], { anonymous: true, replyRoom: MAX_BODY_LENGTH })

export interface ValueStore {
  target: NodeId
  publisher: NodeId

  /**
   * In seconds. 0 deletes.
   */
  ttl: number
  unique: boolean
  key: Uint8Array
  value: Uint8Array
}

const UNIQUE = 0x01

export const StoreValue = message<ValueStore>(0x47, 'StoreValue', {
  write (writer, { target, publisher, ttl, unique, key, value }) {
    writer.id(target).id(publisher).uint(key.length, 2).uint(value.length, 2).uint(ttl, 2).uint(unique ? UNIQUE : 0, 1).zeros(1).bytes(key).bytes(value)
  },
  read (reader) {
    const [target, publisher, keyLength, valueLength, ttl, flags] = [reader.id(), reader.id(), reader.uint(2), reader.uint(2), reader.uint(2), reader.uint(1)]
    reader.advance(1)

    return { target, publisher, ttl, unique: (flags & UNIQUE) !== 0, key: reader.bytes(keyLength), value: reader.bytes(valueLength) }
  }
})

/**
 * The unsigned values under one key, newest first. `expires` is by their holder's clock.
 */
export const unsignedValues = list(struct({ expires: u48, value: sizedBytes(u16) }))

const unsignedPart = struct({ length: u16, digest: u48, part: sizedBytes(u16) })
export type UnsignedPart = ValueOf<typeof unsignedPart>

/**
 * An extension: how one bridge reads what v0 nodes have stored at another. The
 * reply has as much as fits of the encoded `unsignedValues`, from `offset` on.
 * `length` and `digest` are of the whole, and a `length` of 0 means "none".
 */
export const ReadUnsigned = exchange('ReadUnsigned',
  [0x5e, struct({ keyId: id, offset: u16 })],
  [0x5f, unsignedPart],
  { replyRoom: MAX_BODY_LENGTH })

export const UNSIGNED_PART_OVERHEAD = 2 + 6 + 2
export const NO_UNSIGNED_VALUES: UnsignedPart = { length: 0, digest: 0, part: new Uint8Array(0) }
