import { familyOf, hostFromBytes, hostToBytes } from './address.ts'
import { MalformedPacketError } from './codec.ts'
import type { Address, Family } from './address.ts'
import type { Codec, ValueOf } from './codec.ts'
import type { NodeId } from './id.ts'

function uint (width: number): Codec<number> {
  return {
    write: (writer, value) => writer.uint(value, width),
    read: reader => reader.uint(width)
  }
}

export const u8 = uint(1)
export const u16 = uint(2)
export const u32 = uint(4)

/**
 * Wide enough for ms since the Unix epoch, and still exact as a number
 */
export const u48 = uint(6)

export const bool: Codec<boolean> = {
  write: (writer, value) => writer.uint(value ? 1 : 0, 1),
  read: reader => reader.uint(1) !== 0
}

export const id: Codec<NodeId> = {
  write: (writer, value) => writer.id(value),
  read: reader => reader.id()
}

export function fixedBytes (length: number): Codec<Uint8Array> {
  return {
    write (writer, value) {
      if (value.length !== length) {
        throw new RangeError(`expected ${length} bytes, got ${value.length}`)
      }

      writer.bytes(value)
    },
    read: reader => reader.bytes(length)
  }
}

/**
 * Bytes after their length
 */
export function sizedBytes (length: Codec<number>): Codec<Uint8Array> {
  return {
    write (writer, value) {
      length.write(writer, value.length)
      writer.bytes(value)
    },
    read: reader => reader.bytes(length.read(reader))
  }
}

/**
 * Everything up to the end. A message that ends so cannot be padded.
 */
export const rest: Codec<Uint8Array> = {
  write: (writer, value) => writer.bytes(value),
  read: reader => reader.bytes(reader.remaining)
}

/**
 * A field after a byte that says whether it is there
 */
export function maybe<T> (codec: Codec<T>): Codec<T | undefined> {
  return {
    write (writer, value) {
      bool.write(writer, value !== undefined)

      if (value !== undefined) {
        codec.write(writer, value)
      }
    },
    read: reader => bool.read(reader) ? codec.read(reader) : undefined
  }
}

/**
 * Up to `max` items after a one-byte count
 */
export function list<T> (codec: Codec<T>, max = 255): Codec<T[]> {
  return {
    write (writer, items) {
      writer.uint(items.length, 1)
      items.forEach(item => { codec.write(writer, item) })
    },
    read (reader) {
      const length = reader.uint(1)

      if (length > max) {
        throw new MalformedPacketError(`a list of ${length} items, over the limit of ${max}`)
      }

      const items: T[] = []

      while (items.length < length) {
        items.push(codec.read(reader))
      }

      return items
    }
  }
}

/**
 * One of `names`, as its index in one byte. Append new names; never reorder.
 */
export function choice<const T extends string> (...names: T[]): Codec<T> {
  return {
    write: (writer, value) => writer.uint(names.indexOf(value), 1),
    read (reader) {
      const index = reader.uint(1)

      if (index >= names.length) {
        throw new MalformedPacketError(`unknown choice ${index}`)
      }

      return names[index]
    }
  }
}

/**
 * Named fields, in the order given
 */
export function struct<Fields extends Record<string, Codec<unknown>>> (fields: Fields): Codec<{ [K in keyof Fields]: ValueOf<Fields[K]> }> {
  const entries = Object.entries(fields).map(([name, codec]) => ({ name, codec }))

  return {
    write (writer, value) {
      for (const { name, codec } of entries) {
        codec.write(writer, value[name])
      }
    },
    read (reader) {
      const value: Record<string, unknown> = {}

      for (const { name, codec } of entries) {
        value[name] = codec.read(reader)
      }

      return value as { [K in keyof Fields]: ValueOf<Fields[K]> }
    }
  }
}

/**
 * A field that came later than the others: it may be missing at the end, and a node that does not know it stops before it
 */
export function extended<T extends object, Name extends string, Value> (fields: Codec<T>, name: Name, codec: Codec<Value>): Codec<T & Partial<Record<Name, Value>>> {
  return {
    write (writer, value) {
      const last: Value | undefined = value[name]
      fields.write(writer, value)

      if (last !== undefined) {
        codec.write(writer, last)
      }
    },
    read: reader => ({ ...fields.read(reader), ...(reader.remaining > 0 ? { [name]: codec.read(reader) } : {}) as Partial<Record<Name, Value>> })
  }
}

export const empty = struct({})

/**
 * An address family as v0 writes it: 1 for IPv4 and 2 for IPv6, in two bytes
 */
export const domain: Codec<Family> = {
  write: (writer, family) => writer.uint(family === 4 ? 1 : 2, 2),
  read (reader) {
    const value = reader.uint(2)

    if (value !== 1 && value !== 2) {
      throw new MalformedPacketError(`unknown domain ${value}`)
    }

    return value === 1 ? 4 : 6
  }
}

export const HOST_LENGTH: Record<Family, number> = { 4: 4, 6: 16 }

function addressCodec (room: Record<Family, number>): Codec<Address> {
  return {
    write (writer, { host, port }) {
      const family = familyOf(host)
      domain.write(writer, family)
      writer.uint(port, 2).bytes(hostToBytes(host)).zeros(room[family] - HOST_LENGTH[family])
    },
    read (reader) {
      const family = domain.read(reader)
      const port = reader.uint(2)

      return { host: hostFromBytes(reader.bytes(room[family]).subarray(0, HOST_LENGTH[family])), port }
    }
  }
}

/**
 * `domain [2] · port [2] · host [4 or 16]`. The wide form always has 16 bytes of host, with IPv4 in the first four.
 */
export const address = addressCodec(HOST_LENGTH)
export const wideAddress = addressCodec({ 4: 16, 6: 16 })
export const MAX_ADDRESS_LENGTH = 4 + HOST_LENGTH[6]
