import { FieldReader, parseEach } from './encoding.ts'
import { readRecords } from './log.ts'

const TAG = { comparator: 1, log: 2, nextFile: 3, sequence: 4, compactPointer: 5, deletedTable: 6, newTable: 7, previousLog: 9 }

/**
 * Which files make up the database
 */
export interface LevelManifest {
  /**
   * The number of the oldest log that is not yet in a table
   */
  readonly log: number
  readonly sequence: number

  /**
   * Each table's size by its number
   */
  readonly tables: Map<number, number>
}

/**
 * `undefined` if the file is damaged
 */
export function readManifest (file: Buffer): LevelManifest | undefined {
  const numbers = new Map<number, number>()
  const tables = new Map<number, number>()

  function readField (reader: FieldReader): void {
    const tag = reader.varint()

    // a name's length, a number, or a level
    const first = reader.varint()

    if (tag === TAG.comparator) {
      reader.take(first)
    } else if (tag === TAG.compactPointer) {
      reader.sized()
    } else if (tag === TAG.deletedTable) {
      tables.delete(reader.varint())
    } else if (tag === TAG.newTable) {
      tables.set(reader.varint(), reader.varint())
      // its first and last keys
      reader.sized()
      reader.sized()
    } else {
      numbers.set(tag, first)
    }
  }

  const { damaged } = parseEach(readRecords(file), record => {
    for (const reader = new FieldReader(record); !reader.done;) {
      readField(reader)
    }

    return []
  })

  const [log, sequence] = [numbers.get(TAG.log), numbers.get(TAG.sequence)]

  return damaged || log == null || sequence == null ? undefined : { log, sequence, tables }
}
