import { MemoryDatastore } from 'datastore-core/memory'
import type { AbortOptions } from '@libp2p/interface'
import type { Key } from 'interface-datastore'

/**
 * libp2p's peer store encodes into Node's buffer pool, where one small value
 * that is kept pins a whole slab. Copies take a fraction of the memory.
 */
export class MemoryStore extends MemoryDatastore {
  put (key: Key, value: Uint8Array, options?: AbortOptions): Key | Promise<Key> {
    return super.put(key, value.byteLength === value.buffer.byteLength ? value : new Uint8Array(value), options)
  }
}
