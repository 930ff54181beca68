import { FieldReader } from './encoding.ts'

/**
 * The densest element is a copy of 64 bytes, written in 3
 */
const MAX_EXPANSION = 22

/**
 * Expands a block in Snappy's raw format, and throws if it is not one
 */
export function uncompress (bytes: Buffer): Buffer {
  const reader = new FieldReader(bytes)
  const output = Buffer.alloc(Math.min(reader.varint(), bytes.length * MAX_EXPANSION))
  let at = 0

  while (!reader.done) {
    const tag = reader.fixed(1)
    const kind = tag & 3
    const size = tag >> 2

    if (kind === 0) {
      const literal = reader.take(1 + (size < 60 ? size : reader.fixed(size - 59)))
      output.set(literal, at)
      at += literal.length
      continue
    }

    const end = at + (kind === 1 ? 4 + (size & 7) : 1 + size)
    const distance = kind === 1 ? (size >> 3) * 256 + reader.fixed(1) : reader.fixed(kind === 2 ? 2 : 4)

    if (distance === 0 || distance > at) {
      throw new RangeError('a copy starts outside the block')
    }

    // byte by byte, since a copy may overlap what it writes
    for (; at < end; at++) {
      output[at] = output[at - distance]
    }
  }

  if (at !== output.length) {
    throw new RangeError('the block has the wrong length')
  }

  return output
}
