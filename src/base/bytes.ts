/**
 * Bytes, without leaning on Node. Where there is a `Buffer` this uses its pool
 * and its hex codec, which every packet and every ID passes through.
 */

const native: typeof Buffer | undefined = globalThis.Buffer

export const NO_BYTES = new Uint8Array(0)

/**
 * Not zeroed, and perhaps part of a pool: fill all of it, and copy what you store
 */
export function allocate (length: number): Uint8Array {
  return native?.allocUnsafe(length) ?? new Uint8Array(length)
}

export function lengthOf (parts: Array<{ length: number }>): number {
  let length = 0

  for (const part of parts) {
    length += part.length
  }

  return length
}

export function concat (parts: Uint8Array[], into = allocate(lengthOf(parts)), offset = 0): Uint8Array {
  for (const part of parts) {
    into.set(part, offset)
    offset += part.length
  }

  return into
}

export function equals (a: Uint8Array, b: Uint8Array): boolean {
  return native == null ? a.length === b.length && a.every((byte, i) => byte === b[i]) : native.compare(a, b) === 0
}

export function startsWith (bytes: Uint8Array, prefix: Uint8Array): boolean {
  let same = 0

  while (same < prefix.length && bytes[same] === prefix[same]) {
    same++
  }

  return same === prefix.length
}

export function fromText (text: string): Uint8Array {
  return native?.from(text) ?? new TextEncoder().encode(text)
}

export function toHex (bytes: Uint8Array, start = 0, end = bytes.length): string {
  if (native == null) {
    return Array.from(bytes.subarray(start, end), byte => byte.toString(16).padStart(2, '0')).join('')
  }

  return (bytes instanceof native ? bytes : native.from(bytes.buffer, bytes.byteOffset, bytes.length)).toString('hex', start, end)
}

/**
 * It stops at the first pair that is not hex
 */
export function fromHex (hex: string): Uint8Array {
  return native?.from(hex, 'hex') ?? Uint8Array.from(hex.match(/[0-9a-f]{2}/giy) ?? [], pair => parseInt(pair, 16))
}

/**
 * Writes into what `allocate` gave, and tells how many bytes that took. It stops as `fromHex` does.
 */
export function writeHex (into: Uint8Array, offset: number, hex: string): number {
  if (native != null) {
    return (into as Buffer).write(hex, offset, 'hex')
  }

  const bytes = fromHex(hex)
  into.set(bytes, offset)

  return bytes.length
}

/**
 * A big-endian number of up to six bytes
 */
export function readUint (bytes: Uint8Array, offset: number, width: number): number {
  let value = 0

  for (let i = 0; i < width; i++) {
    value = value * 256 + bytes[offset + i]
  }

  return value
}

/**
 * Writes the low `width` bytes of `value`
 */
export function writeUint (bytes: Uint8Array, offset: number, width: number, value: number): void {
  for (let i = width - 1; i >= 0; i--, value = Math.floor(value / 256)) {
    bytes[offset + i] = value
  }
}
