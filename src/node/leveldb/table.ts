import { FieldReader, checksum, findEnd, parseEach } from './encoding.ts'
import { uncompress } from './snappy.ts'
import type { LevelChange, Salvaged } from './encoding.ts'

// a table is data blocks, a filter, an index of filters, an index of data blocks, and a footer that locates the two indexes
const FOOTER = 48
const MAGIC = 0xdb4775248b80fb57n

// each block is followed by: compressed [1] · checksum [4]
const TRAILER = 5

// each key is followed by: is a put [1] · sequence [7]
const KEY_SUFFIX = 8

interface BlockHandle {
  readonly offset: number
  readonly size: number
}

function readHandle (reader: FieldReader): BlockHandle {
  return { offset: reader.varint(), size: reader.varint() }
}

function readBlock (file: Buffer, { offset, size }: BlockHandle): Buffer {
  const end = offset + size

  if (file.readUInt32LE(end + 1) !== checksum(file.subarray(offset, end + 1))) {
    throw new Error('the checksum is wrong')
  }

  return file[end] === 0 ? file.subarray(offset, end) : uncompress(file.subarray(offset, end))
}

function readPairs (file: Buffer, handle: BlockHandle): Array<[key: Buffer, value: Buffer]> {
  const block = readBlock(file, handle)
  const length = block.length - 4 * (1 + block.readUInt32LE(block.length - 4))

  if (length < 0) {
    throw new RangeError('the block holds no pairs')
  }

  const reader = new FieldReader(block.subarray(0, length))
  const pairs: Array<[Buffer, Buffer]> = []
  let key = Buffer.alloc(0)

  while (!reader.done) {
    const [shared, unshared, valueLength] = [reader.varint(), reader.varint(), reader.varint()]
    key = Buffer.concat([key.subarray(0, shared), reader.take(unshared)])
    pairs.push([key, reader.take(valueLength)])
  }

  return pairs
}

function readChanges (file: Buffer, handle: BlockHandle): LevelChange[] {
  return readPairs(file, handle).map(([key, value]) => {
    const suffix = key.length - KEY_SUFFIX
    const type = key.readUInt8(suffix)

    if (type > 1) {
      throw new Error('the key is neither a put nor a delete')
    }

    return { key: key.subarray(0, suffix), value: type === 1 ? value : undefined, sequence: key.readUIntLE(suffix + 1, 6) }
  })
}

/**
 * The data blocks by the index. It throws if that, or anything else that LevelDB finds them by, is damaged.
 */
function indexedBlocks (file: Buffer): Salvaged<BlockHandle> {
  const footer = new FieldReader(file.subarray(-FOOTER))
  const [filters, index] = [readHandle(footer), readHandle(footer)]
  const listed = (handle: BlockHandle): BlockHandle[] => readPairs(file, handle).map(([, value]) => readHandle(new FieldReader(value)))
  const { damaged } = parseEach({ items: [filters], damaged: file.readBigUInt64LE(file.length - 8) !== MAGIC }, handle => listed(handle).map(filter => readBlock(file, filter)))

  return { items: listed(index), damaged }
}

/**
 * Without the index, each block ends where its checksum fits. That gives the data blocks up to the first damaged one.
 */
function searchedBlocks (file: Buffer): BlockHandle[] {
  const handles: BlockHandle[] = []

  for (let offset = 0; ;) {
    const rest = file.subarray(offset)
    const end = findEnd(rest.subarray(0, -4), (sum, length) => rest[length - 1] <= 1 && sum === rest.readUInt32LE(length))

    if (end == null || parseEach({ items: [{ offset, size: end - 1 }], damaged: false }, handle => readChanges(file, handle)).damaged) {
      return handles
    }

    handles.push({ offset, size: end - 1 })
    offset += end - 1 + TRAILER
  }
}

function locateBlocks (file: Buffer): Salvaged<BlockHandle> {
  try {
    return indexedBlocks(file)
  } catch {
    return { items: searchedBlocks(file), damaged: true }
  }
}

/**
 * The changes in an `.ldb` file
 */
export function readTable (file: Buffer): Salvaged<LevelChange> {
  const { items, damaged } = parseEach(locateBlocks(file), handle => readChanges(file, handle))

  // LevelDB merges tables without checking them, so damage can reach a new table under a sound checksum
  return { items, damaged: damaged || items.some(({ key }, at) => at > 0 && key.compare(items[at - 1].key) < 0) }
}
