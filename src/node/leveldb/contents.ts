import type { LevelHandle } from './level.ts'

const PAGE = { entries: 256, bytes: 2 ** 20 }

export interface KeyRange {
  gte?: string
  lt?: string
}

/**
 * Where reads go
 */
export interface LevelContents {
  get(key: string): Promise<Uint8Array | undefined>

  /**
   * The first few entries of the range, in order
   */
  page(range: KeyRange): Promise<Array<[string, Uint8Array]>>
}

export function contentsOnDisk (db: LevelHandle): LevelContents {
  return {
    get: async key => db.get(key),

    async page (range) {
      const options = { ...range, highWaterMarkBytes: PAGE.bytes }
      const iterator = db.iterator(options)

      return iterator.nextv(PAGE.entries).finally(async () => iterator.close())
    }
  }
}

export function contentsInMemory (values: Map<string, Uint8Array>): LevelContents {
  const entries = [...values].sort(([a], [b]) => a < b ? -1 : 1)

  return {
    get: async key => values.get(key)?.slice(),

    async page ({ gte = '', lt }) {
      const first = entries.findIndex(([key]) => key >= gte)

      return first < 0 ? [] : entries.slice(first, first + PAGE.entries).filter(([key]) => lt == null || key < lt).map(([key, value]) => [key, value.slice()])
    }
  }
}
