import { BaseDatastore } from 'datastore-core/base'
import { MemoryDatastore } from 'datastore-core/memory'
import { Key } from 'interface-datastore'
import type { AbortOptions } from '@libp2p/interface'
import type { KeyQuery, Pair, Query } from 'interface-datastore'

/**
 * A `Uint8Array` of its own costs 200 bytes beside its content, and a string 16. Above this, that matters less than a copy for each read.
 */
const MAX_PACKED_LENGTH = 256

type Packed = string | Uint8Array

/**
 * Never a view, since one small view into Node's buffer pool pins a whole slab
 */
function pack (value: Uint8Array): Packed {
  if (value.length <= MAX_PACKED_LENGTH) {
    return Buffer.from(value).toString('latin1')
  }

  return value.byteLength === value.buffer.byteLength ? value : new Uint8Array(value)
}

function unpack (value: Packed): Uint8Array {
  return typeof value === 'string' ? new Uint8Array(Buffer.from(value, 'latin1')) : value
}

/**
 * The stock datastores' own error, made once. The peer store has a miss for each new peer, and each error costs a stack trace.
 */
const NOT_FOUND = ((): unknown => {
  try {
    return new MemoryDatastore().get(new Key('/'))
  } catch (error) {
    return error
  }
})()

/**
 * A datastore in memory for many small values, such as peers, contacts and records
 */
export class MemoryStore extends BaseDatastore {
  private readonly values = new Map<string, Packed>()

  put (key: Key, value: Uint8Array, options?: AbortOptions): Key {
    options?.signal?.throwIfAborted()
    this.values.set(key.toString(), pack(value))

    return key
  }

  get (key: Key, options?: AbortOptions): Uint8Array {
    options?.signal?.throwIfAborted()
    const value = this.values.get(key.toString())

    if (value == null) {
      throw NOT_FOUND
    }

    return unpack(value)
  }

  has (key: Key, options?: AbortOptions): boolean {
    options?.signal?.throwIfAborted()

    return this.values.has(key.toString())
  }

  delete (key: Key, options?: AbortOptions): void {
    options?.signal?.throwIfAborted()
    this.values.delete(key.toString())
  }

  * _all ({ prefix = '' }: Query | KeyQuery, options?: AbortOptions): Generator<Pair> {
    options?.signal?.throwIfAborted()

    for (const [key, value] of this.values) {
      if (key.startsWith(prefix)) {
        yield { key: new Key(key), value: unpack(value) }
        options?.signal?.throwIfAborted()
      }
    }
  }

  * _allKeys (query: KeyQuery, options?: AbortOptions): Generator<Key> {
    for (const { key } of this._all(query, options)) {
      yield key
    }
  }
}
