// As much of STUN (RFC 8489) as ICE's connectivity checks use
import { createHmac, timingSafeEqual } from 'node:crypto'
import { hostToBytes } from '../../wire/index.ts'
import type { Address } from '../../wire/index.ts'

export const StunType = { request: 0x0001, success: 0x0101, error: 0x0111 } as const
export const TRANSACTION_SIZE = 12

const Attribute = { username: 0x0006, integrity: 0x0008, errorCode: 0x0009, xorMappedAddress: 0x0020, priority: 0x0024, fingerprint: 0x8028, iceControlled: 0x8029 } as const
const HEADER_SIZE = 20
const INTEGRITY_SIZE = 20
const MAGIC_COOKIE = 0x2112a442
const FINGERPRINT_MASK = 0x5354554e
const FORBIDDEN = Buffer.from('\0\0\x04\x03Forbidden', 'latin1')
const PEER_REFLEXIVE_PRIORITY = Buffer.from('6effffff', 'hex')

/**
 * Room for the longest user name, and a bound on the work that one packet causes
 */
export const MAX_STUN_SIZE = 768

// node:zlib has CRC-32 only since Node 20.15
const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) {
    byte = (byte >>> 1) ^ ((byte & 1) * 0xedb88320)
  }

  return byte
})

export interface StunMessage {
  readonly type: number
  readonly transaction: Buffer

  /**
   * As it came, so not yet fit for a log. Empty if there is none.
   */
  readonly username: string
  isSignedWith(password: string): boolean
}

const view = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
const padded = (length: number): number => (length + 3) & ~3

/**
 * A copy of a message so far, whose length counts one more attribute with a value of this size (RFC 8489, 14.5)
 */
function lengthened (start: Buffer, size: number): Buffer {
  const copy = Buffer.from(start)
  copy.writeUInt16BE(start.length - HEADER_SIZE + 4 + size, 2)

  return copy
}

function integrityOf (start: Buffer, password: string): Buffer {
  return createHmac('sha1', password).update(lengthened(start, INTEGRITY_SIZE)).digest()
}

function attribute (type: number, value: Uint8Array): Buffer {
  const bytes = Buffer.alloc(4 + padded(value.length))
  bytes.writeUInt16BE(type)
  bytes.writeUInt16BE(value.length, 2)
  bytes.set(value, 4)

  return bytes
}

function encode (type: number, transaction: Buffer, attributes: Buffer[], password: string): Buffer {
  const start = Buffer.concat([Buffer.alloc(HEADER_SIZE - TRANSACTION_SIZE), transaction, ...attributes])
  start.writeUInt16BE(type)
  start.writeUInt32BE(MAGIC_COOKIE, 4)

  const signed = lengthened(Buffer.concat([start, attribute(Attribute.integrity, integrityOf(start, password))]), 4)
  const fingerprint = Buffer.alloc(4)
  fingerprint.writeInt32BE(~signed.reduce((crc, byte) => CRC_TABLE[(crc ^ byte) & 0xff] ^ (crc >>> 8), ~0) ^ FINGERPRINT_MASK)

  return Buffer.concat([signed, attribute(Attribute.fingerprint, fingerprint)])
}

/**
 * By the magic cookie and the length. The first byte would not do, since a handshake of ours may begin with the same.
 */
export function isStun (packet: Uint8Array): boolean {
  return packet.length >= HEADER_SIZE && packet[0] < 2 && view(packet).readUInt32BE(4) === MAGIC_COOKIE && view(packet).readUInt16BE(2) === packet.length - HEADER_SIZE
}

/**
 * `undefined` unless the message is whole and has a MESSAGE-INTEGRITY, after which nothing counts
 */
export function readStun (packet: Uint8Array): StunMessage | undefined {
  const bytes = view(packet)
  let username = ''

  if (!isStun(packet) || packet.length > MAX_STUN_SIZE) {
    return undefined
  }

  for (let at = HEADER_SIZE; at + 4 <= bytes.length; at += 4 + padded(bytes.readUInt16BE(at + 2))) {
    const type = bytes.readUInt16BE(at)
    const value = bytes.subarray(at + 4, at + 4 + bytes.readUInt16BE(at + 2))

    if (type === Attribute.username) {
      username = value.toString('latin1')
    } else if (type === Attribute.integrity && value.length === INTEGRITY_SIZE) {
      return {
        type: bytes.readUInt16BE(0),
        transaction: Buffer.from(bytes.subarray(HEADER_SIZE - TRANSACTION_SIZE, HEADER_SIZE)),
        username,
        isSignedWith: password => timingSafeEqual(value, integrityOf(bytes.subarray(0, at), password))
      }
    }
  }

  return undefined
}

/**
 * A check by the controlled agent, with the tie-breaker that never wins a conflict of roles
 */
export function stunRequest (transaction: Buffer, username: string, password: string): Buffer {
  return encode(StunType.request, transaction, [
    attribute(Attribute.username, Buffer.from(username, 'latin1')),
    attribute(Attribute.priority, PEER_REFLEXIVE_PRIORITY),
    attribute(Attribute.iceControlled, new Uint8Array(8))
  ], password)
}

export function stunSuccess (transaction: Buffer, { host, port }: Address, password: string): Buffer {
  const mask = Buffer.concat([Buffer.alloc(4), transaction])
  mask.writeUInt32BE(MAGIC_COOKIE)

  const ip = hostToBytes(host).map((byte, index) => byte ^ mask[index])
  const mapped = Buffer.from([0, ip.length === 4 ? 1 : 2, (port >> 8) ^ mask[0], (port & 0xff) ^ mask[1], ...ip])

  return encode(StunType.success, transaction, [attribute(Attribute.xorMappedAddress, mapped)], password)
}

/**
 * Tells the other end to stop sending (RFC 7675, 5.2)
 */
export function stunForbidden (transaction: Buffer, password: string): Buffer {
  return encode(StunType.error, transaction, [attribute(Attribute.errorCode, FORBIDDEN)], password)
}
