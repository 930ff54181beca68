const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte

  for (let bit = 0; bit < 8; bit++) {
    crc = (crc >>> 1) ^ ((crc & 1) === 0 ? 0 : 0x82f63b78)
  }

  return crc
})

function extend (crc: number, byte: number): number {
  return CRC_TABLE[(crc ^ byte) & 0xff] ^ (crc >>> 8)
}

function mask (crc: number): number {
  return (((~crc >>> 15) | (~crc << 17)) + 0xa282ead8) >>> 0
}

/**
 * CRC-32C, in the masked form that LevelDB stores
 */
export function checksum (bytes: Uint8Array): number {
  let crc = -1

  for (let at = 0; at < bytes.length; at++) {
    crc = extend(crc, bytes[at])
  }

  return mask(crc)
}

/**
 * The length of the first prefix whose checksum `fits`. It finds the end of a piece whose length is lost.
 */
export function findEnd (bytes: Uint8Array, fits: (sum: number, length: number) => boolean): number | undefined {
  let crc = -1

  for (let at = 0; at < bytes.length; at++) {
    crc = extend(crc, bytes[at])

    if (fits(mask(crc), at + 1)) {
      return at + 1
    }
  }
}

/**
 * Reads LevelDB's little-endian fields, and throws at the end of the bytes
 */
export class FieldReader {
  private readonly bytes: Buffer
  private at = 0

  constructor (bytes: Buffer) {
    this.bytes = bytes
  }

  get done (): boolean {
    return this.at === this.bytes.length
  }

  take (length: number): Buffer {
    return this.bytes.subarray(this.advance(length), this.at)
  }

  fixed (length: number): number {
    return this.bytes.readUIntLE(this.advance(length), length)
  }

  varint (): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.bytes[this.advance(1)]
      value += (byte & 0x7f) * scale

      if (byte < 0x80) {
        return value
      }
    }
  }

  sized (): Buffer {
    return this.take(this.varint())
  }

  private advance (length: number): number {
    if (!(length <= this.bytes.length - this.at)) {
      throw new RangeError('a field runs past the end')
    }

    this.at += length

    return this.at - length
  }
}

/**
 * One put, or without a `value` one delete. Of those to a key, the highest `sequence` counts.
 */
export interface LevelChange {
  readonly key: Buffer
  readonly value?: Buffer
  readonly sequence: number
}

/**
 * What could be read of a file
 */
export interface Salvaged<T> {
  readonly items: T[]
  readonly damaged: boolean
}

/**
 * Parses each piece that can be parsed
 */
export function parseEach<A, B> (pieces: Salvaged<A>, parse: (piece: A) => B[]): Salvaged<B> {
  let { damaged } = pieces

  const items = pieces.items.flatMap(piece => {
    try {
      return parse(piece)
    } catch {
      damaged = true

      return []
    }
  })

  return { items, damaged }
}
