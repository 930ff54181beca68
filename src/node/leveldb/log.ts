import { FieldReader, checksum, findEnd, parseEach } from './encoding.ts'
import type { LevelChange, Salvaged } from './encoding.ts'

// a log is blocks of fragments: checksum [4] · length [2] · type [1] · data
const BLOCK = 32_768
const HEADER = 7
const [FULL, FIRST, LAST] = [1, 2, 4]

function statedEnd (block: Buffer, at: number): number {
  return at + HEADER + block.readUInt16LE(at + 4)
}

function isSound (block: Buffer, at: number): boolean {
  return at + HEADER <= block.length && block[at + 6] >= FULL && block[at + 6] <= LAST &&
    statedEnd(block, at) <= block.length && checksum(block.subarray(at + 6, statedEnd(block, at))) === block.readUInt32LE(at)
}

/**
 * A stranger's value may hold bytes that look like a fragment, so one that is found by search must lead on to the block's end
 */
function leadsToEnd (block: Buffer, from: number): boolean {
  let at = from

  while (isSound(block, at)) {
    at = statedEnd(block, at)
  }

  return at > from && at + HEADER > block.length
}

/**
 * Where reading goes on after the damaged fragment at `at`. LevelDB itself would drop the rest of the block.
 */
function resume (block: Buffer, at: number): number {
  if (isSound(block, statedEnd(block, at))) {
    return statedEnd(block, at)
  }

  let next = at + 1

  while (next < block.length && !leadsToEnd(block, next)) {
    next++
  }

  return next
}

/**
 * A crash or a full disk leaves the start of a write that was never acknowledged. A damaged length looks the same, but has its checksum fit elsewhere.
 */
function isUnfinished (block: Buffer, at: number): boolean {
  const end = statedEnd(block, at)

  return end > block.length && end <= BLOCK && findEnd(block.subarray(at + 6), sum => sum === block.readUInt32LE(at)) == null
}

/**
 * The records of a file in the log format, which the manifest has too
 */
export function readRecords (file: Buffer): Salvaged<Buffer> {
  const items: Buffer[] = []
  let parts: Buffer[] | undefined
  let damaged = false

  for (let start = 0; start < file.length; start += BLOCK) {
    const block = file.subarray(start, start + BLOCK)

    for (let at = 0; at + HEADER <= block.length;) {
      if (!isSound(block, at)) {
        if (isUnfinished(block, at)) {
          break
        }

        damaged = true
        parts = undefined
        at = resume(block, at)
        continue
      }

      const type = block[at + 6]
      const begins = type === FULL || type === FIRST
      damaged ||= begins !== (parts == null)
      parts = begins ? [] : parts
      parts?.push(block.subarray(at + HEADER, statedEnd(block, at)))
      at = statedEnd(block, at)

      if (parts != null && (type === FULL || type === LAST)) {
        items.push(Buffer.concat(parts))
        parts = undefined
      }
    }
  }

  return { items, damaged }
}

function parseBatch (record: Buffer): LevelChange[] {
  const reader = new FieldReader(record)
  const first = Number(reader.take(8).readBigUInt64LE())
  const count = reader.fixed(4)
  const changes: LevelChange[] = []

  while (changes.length < count) {
    const isPut = reader.fixed(1) === 1
    changes.push({ key: reader.sized(), value: isPut ? reader.sized() : undefined, sequence: first + changes.length })
  }

  return changes
}

/**
 * The changes in a `.log` file, oldest first
 */
export function readLog (file: Buffer): Salvaged<LevelChange> {
  return parseEach(readRecords(file), parseBatch)
}
