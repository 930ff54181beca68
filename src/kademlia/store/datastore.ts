import { Key } from 'interface-datastore'
import { UnsupportedFormatError, asError, equals, fromText, sleep } from '../../base/index.ts'
import { sha256 } from '../../crypto/hash.ts'
import { Writer, bool, decode, record, sizedBytes, struct, u32, u48, u8, version } from '../../wire/index.ts'
import { DamagedEntryError } from '../errors.ts'
import type { Clock } from '../../base/index.ts'
import type { Codec, ValueOf } from '../../wire/index.ts'
import type { Datastore } from 'interface-datastore'

const FORMAT = '1'
const ROOT = '/tesseras/records'
const FORMAT_KEY = `${ROOT}/format`
const CHECKSUM_LENGTH = 8

/**
 * A datastore in memory never yields to the event loop, so a scan does after this much
 */
const SCAN_SLICE = { entries: 256, bytes: 2 ** 21 }

const utf8 = new TextDecoder('utf-8', { ignoreBOM: true })
const textBytes = sizedBytes(u8)
const text: Codec<string> = {
  write: (writer, value) => { textBytes.write(writer, fromText(value)) },
  read: reader => utf8.decode(textBytes.read(reader))
}

const heldEntry = struct({ until: u48, shadows: u48, since: version, cached: bool, origin: text, record })
const keptEntry = struct({ ttl: u32, record })

export type HeldEntry = ValueOf<typeof heldEntry>

function checksum (bytes: Uint8Array): Uint8Array {
  return sha256(bytes).subarray(0, CHECKSUM_LENGTH)
}

function isNotFound (err: unknown): boolean {
  return asError(err).name === 'NotFoundError'
}

/**
 * Checksummed entries of one kind, each under its record's ID
 */
export class Collection<T> {
  private readonly storage: RecordDatastore
  private readonly prefix: string
  private readonly codec: Codec<T>

  constructor (storage: RecordDatastore, name: string, codec: Codec<T>) {
    this.storage = storage
    this.prefix = `${ROOT}/${name}/`
    this.codec = codec
  }

  async write (id: string, entry: T): Promise<void> {
    const writer = new Writer(512)
    this.codec.write(writer, entry)
    writer.bytes(checksum(writer.finish()))

    await this.storage.stamp()
    // a copy, or a datastore in memory would keep the writer's whole pool alive
    await this.storage.datastore.put(this.key(id), new Uint8Array(writer.finish()))
  }

  /**
   * `undefined` if the entry is gone or damaged. It rejects if the datastore fails.
   */
  async read (id: string): Promise<T | undefined> {
    const key = this.key(id)

    try {
      return this.open(key, await this.storage.datastore.get(key))
    } catch (err) {
      if (isNotFound(err)) {
        return undefined
      }

      throw err
    }
  }

  async remove (id: string): Promise<void> {
    await this.storage.datastore.delete(this.key(id))
  }

  /**
   * Every sound entry. Damaged ones stay where they are, for whoever wants to examine them.
   */
  async * scan (clock: Clock): AsyncGenerator<T> {
    let entries = 0
    let bytes = 0

    for await (const { key, value } of this.storage.datastore.query({ prefix: this.prefix })) {
      const entry = this.open(key, value)

      if (entry != null) {
        yield entry
      }

      if (++entries >= SCAN_SLICE.entries || (bytes += value.length) >= SCAN_SLICE.bytes) {
        entries = bytes = 0
        await sleep(clock, 0)
      }
    }
  }

  private key (id: string): Key {
    return new Key(fromText(this.prefix + id), false)
  }

  private open (key: Key, bytes: Uint8Array): T | undefined {
    const content = bytes.subarray(0, -CHECKSUM_LENGTH)

    try {
      if (!equals(checksum(content), bytes.subarray(-CHECKSUM_LENGTH))) {
        throw new Error('its checksum is wrong')
      }

      return decode(this.codec, content)
    } catch (err) {
      this.storage.warn(new DamagedEntryError(`skipped the damaged datastore entry ${key.toString()}: ${asError(err).message}`))

      return undefined
    }
  }
}

/**
 * Our part of the datastore, as docs/storage.md lays it out
 */
export class RecordDatastore {
  readonly datastore: Datastore
  readonly warn: (warning: Error) => void
  readonly held = new Collection(this, 'held', heldEntry)
  readonly kept = new Collection(this, 'kept', keptEntry)
  private stamped = false

  constructor (datastore: Datastore, warn: (warning: Error) => void) {
    this.datastore = datastore
    this.warn = warn
  }

  /**
   * Rejects if a later release has written here. It changes nothing.
   */
  async checkFormat (): Promise<void> {
    const key = new Key(FORMAT_KEY)
    const format = await this.datastore.has(key) ? utf8.decode(await this.datastore.get(key)) : undefined
    this.stamped = format === FORMAT

    if (format == null || this.stamped) {
      return
    }

    if (/^[1-9]\d*$/.test(format)) {
      throw new UnsupportedFormatError(`the datastore holds records in format ${format}, and this release reads format ${FORMAT}; upgrade, or use another data folder`)
    }

    this.warn(new DamagedEntryError(`skipped the damaged datastore entry ${FORMAT_KEY}: it is not a number`))
  }

  /**
   * Names the format before the first write
   */
  async stamp (): Promise<void> {
    if (!this.stamped) {
      await this.datastore.put(new Key(FORMAT_KEY), new TextEncoder().encode(FORMAT))
      this.stamped = true
    }
  }
}
