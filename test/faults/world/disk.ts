import { MemoryDatastore } from 'datastore-core/memory'
import type { Key } from 'interface-datastore'

/**
 * A datastore that outlives its node, and refuses writes while `isFull` says so
 */
export class Disk extends MemoryDatastore {
  private readonly isFull: () => boolean

  constructor (isFull: () => boolean) {
    super()
    this.isFull = isFull
  }

  override put (key: Key, value: Uint8Array): Key | Promise<Key> {
    return this.isFull() ? this.refuse() : super.put(key, value)
  }

  override delete (key: Key): void | Promise<void> {
    return this.isFull() ? this.refuse() : super.delete(key)
  }

  private async refuse (): Promise<never> {
    throw Object.assign(new Error('no space left on device'), { code: 'ENOSPC' })
  }
}
