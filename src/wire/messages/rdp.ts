import { MalformedPacketError } from '../codec.ts'
import { struct, u16 } from '../fields.ts'
import { message } from '../message.ts'

export const SYN = 0x80
export const ACK = 0x40
export const EAK = 0x20
export const RST = 0x10
export const NUL = 0x08
export const FIN = 0x04

/**
 * Another segment follows at once, so the acknowledgement may wait for it
 */
export const MORE = 0x02

export const SEGMENT_HEADER_LENGTH = 20
export const RANGE_LENGTH = 4

/**
 * A run of segments that arrived out of order, from `ack + first` to `ack + last`
 */
export interface Range {
  readonly first: number
  readonly last: number
}

export interface SegmentHeader {
  flags: number
  sourcePort: number
  destinationPort: number
  sequence: number

  /**
   * The last segment received in order
   */
  ack: number

  /**
   * All the credit granted since the connection opened, modulo 2³². v0 keeps it zero.
   */
  credit: number
  ranges: readonly Range[]
}

export interface Segment extends SegmentHeader {
  data: Uint8Array
}

export const NO_RANGES: readonly Range[] = []

// Every packet of a stream passes through here, so the fields are read and written in place
const get16 = (bytes: Uint8Array, at: number): number => bytes[at] << 8 | bytes[at + 1]
const get32 = (bytes: Uint8Array, at: number): number => (get16(bytes, at) << 16 | get16(bytes, at + 2)) >>> 0

function put16 (bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 8
  bytes[at + 1] = value
}

function put32 (bytes: Uint8Array, at: number, value: number): void {
  put16(bytes, at, value >>> 16)
  put16(bytes, at + 2, value)
}

/**
 * Writes into `bytes` if given, which must be just long enough
 */
export function encodeHeader (header: SegmentHeader, dataLength: number, bytes: Uint8Array = new Uint8Array(SEGMENT_HEADER_LENGTH + header.ranges.length * RANGE_LENGTH)): Uint8Array {
  bytes[0] = header.flags
  bytes[1] = bytes.length / 2
  put16(bytes, 2, header.sourcePort)
  put16(bytes, 4, header.destinationPort)
  put16(bytes, 6, dataLength)
  put32(bytes, 8, header.sequence)
  put32(bytes, 12, header.ack)
  put32(bytes, 16, header.credit)

  for (let i = 0, at = SEGMENT_HEADER_LENGTH; i < header.ranges.length; i++, at += RANGE_LENGTH) {
    put16(bytes, at, header.ranges[i].first)
    put16(bytes, at + 2, header.ranges[i].last)
  }

  return bytes
}

function decodeRanges (bytes: Uint8Array, headerLength: number): Range[] {
  const ranges: Range[] = []

  for (let at = SEGMENT_HEADER_LENGTH; at + RANGE_LENGTH <= headerLength; at += RANGE_LENGTH) {
    ranges.push({ first: get16(bytes, at), last: get16(bytes, at + 2) })
  }

  return ranges
}

/**
 * The segment's `data` is a view of `bytes`
 */
export function decodeSegment (bytes: Uint8Array): Segment {
  const headerLength = bytes.length < SEGMENT_HEADER_LENGTH ? 0 : bytes[1] * 2

  if (headerLength < SEGMENT_HEADER_LENGTH || headerLength + get16(bytes, 6) > bytes.length) {
    throw new MalformedPacketError(`the lengths in an RDP header do not fit its segment of ${bytes.length} bytes`)
  }

  return {
    flags: bytes[0],
    sourcePort: get16(bytes, 2),
    destinationPort: get16(bytes, 4),
    sequence: get32(bytes, 8),
    ack: get32(bytes, 12),
    credit: get32(bytes, 16),
    ranges: (bytes[0] & EAK) === 0 ? NO_RANGES : decodeRanges(bytes, headerLength),
    data: new Uint8Array(bytes.buffer, bytes.byteOffset + headerLength, get16(bytes, 6))
  }
}

export const Rdp = message<Segment>(0x90, 'Rdp', {
  write: (writer, segment) => writer.bytes(encodeHeader(segment, segment.data.length)).bytes(segment.data),
  read: reader => decodeSegment(reader.bytes(reader.remaining))
})

/**
 * The data of a SYN: how many segments its sender takes past the last one in
 * order, and the most data in one
 */
export const synParameters = struct({ maxSegments: u16, maxSegmentSize: u16 })

/**
 * The one byte of data in an RST. With none, or an unknown one, it is a plain reset.
 */
export const RESET_REASONS = ['reset', 'not-listening', 'full'] as const
export type ResetReason = typeof RESET_REASONS[number]
