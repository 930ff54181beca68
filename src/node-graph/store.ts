import { Key } from 'interface-datastore'
import { Alarm, UnsupportedFormatError, asError, checkOptions, flag, invalid, listOf } from '../base/index.ts'
import { formatAddress } from '../wire/index.ts'
import { parseSeenAddress } from './addresses.ts'
import { latestFirst } from './entry.ts'
import type { SeenAddress, TableEntry, Traits } from './entry.ts'
import type { Table } from './table.ts'
import type { Clock } from '../base/index.ts'
import type { NodeId } from '../wire/index.ts'
import type { Datastore } from 'interface-datastore'

const PREFIX = '/tesseras/contacts/'
const VERSION_KEY = new Key(`${PREFIX}version`)
const VERSION = 1

/**
 * A new address is written soon, so that a crash does not lose it. A new time alone can wait.
 */
const CHANGE_DELAY = 1000
const TOUCH_DELAY = 1_800_000
const RETRY_DELAY = 60_000

interface StoredContact extends Traits {
  id: NodeId
  addresses: SeenAddress[]
}

function encodeContact ({ addresses, dualStack, v0 }: TableEntry): Uint8Array {
  const stored = addresses.map(({ address, mode, scope, connectedAt }) => ({ address: formatAddress(address), mode, scope, connectedAt }))

  return new TextEncoder().encode(JSON.stringify({ addresses: stored, dualStack, v0 }))
}

function decodeContact (id: string, value: Uint8Array): StoredContact {
  if (!/^[0-9a-f]{64}$/.test(id)) {
    throw invalid('its name', '64 hex digits', id)
  }

  const contact = checkOptions('contact', JSON.parse(new TextDecoder().decode(value)), {
    addresses: listOf((value, name) => parseSeenAddress(value, name, 0)),
    dualStack: flag(false),
    v0: flag(false)
  })

  if (contact.addresses.length === 0) {
    throw new Error('it has no address')
  }

  return { id, ...contact }
}

/**
 * Rejects if a later release wrote the contacts
 */
export async function checkVersion (datastore: Datastore): Promise<'missing' | 'damaged' | 'readable'> {
  if (!await datastore.has(VERSION_KEY)) {
    return 'missing'
  }

  const text = new TextDecoder().decode(await datastore.get(VERSION_KEY))

  if (!/^[1-9]\d{0,5}$/.test(text)) {
    return 'damaged'
  }

  if (Number(text) > VERSION) {
    throw new UnsupportedFormatError(`the stored contacts are in format ${text}, and this release reads only up to ${VERSION}; upgrade libp2p-tesseras, or use another data folder`)
  }

  return 'readable'
}

/**
 * Keeps a copy of the table in a datastore. docs/routing.md describes the format.
 */
export class ContactStore {
  private readonly datastore: Datastore
  private readonly table: Table
  private readonly clock: Clock
  private readonly warn: (warning: Error) => void
  private readonly alarm: Alarm
  private dirty = new Set<string>()
  private writing: Promise<unknown> = Promise.resolve()
  private versioned = false
  private open = false
  private failing = false

  constructor (datastore: Datastore, table: Table, clock: Clock, warn: (warning: Error) => void) {
    this.datastore = datastore
    this.table = table
    this.clock = clock
    this.warn = warn
    this.alarm = new Alarm(clock, () => { void this.flushOrWarn() })
  }

  get unwritten (): number {
    return this.dirty.size
  }

  /**
   * Fills the table. Buckets are not stored, so a changed key of our own needs nothing more.
   */
  async load (fresh: boolean): Promise<void> {
    const version = await checkVersion(this.datastore)
    this.versioned = version === 'readable'

    if (version === 'damaged') {
      this.warn(new Error(`skipped the damaged entry ${VERSION_KEY.toString()}: reading the contacts as format ${VERSION}`))
    }

    const contacts: StoredContact[] = []

    for await (const { key, value } of this.datastore.query({ prefix: PREFIX })) {
      const name = key.toString().slice(PREFIX.length)

      if (key.toString() === VERSION_KEY.toString() || this.dirty.has(name)) {
        continue
      }

      // whatever does not reach the table is deleted by the next write
      this.dirty.add(name)

      try {
        contacts.push(...fresh ? [] : [decodeContact(name, value)])
      } catch (cause) {
        this.warn(new Error(`skipped the damaged entry ${key.toString()}: ${(cause as Error).message}`, { cause }))
      }
    }

    // where a bucket overflows, the latest win
    contacts.sort((a, b) => latestFirst(a.addresses[0], b.addresses[0])).forEach(contact => { this.restore(contact) })
    this.open = true
    this.schedule(CHANGE_DELAY)
  }

  changed (id: NodeId): void {
    this.dirty.add(id)
    this.schedule(CHANGE_DELAY)
  }

  touched (id: NodeId): void {
    this.dirty.add(id)
    this.schedule(TOUCH_DELAY)
  }

  async flush (): Promise<void> {
    if (!this.open) {
      return
    }

    const written = this.writing.then(async () => this.write())
    this.writing = written.catch(() => {})

    return written
  }

  async close (): Promise<void> {
    const flushed = this.flushOrWarn()
    this.open = false
    this.alarm.clear()
    await flushed
  }

  private restore ({ id, addresses, dualStack, v0 }: StoredContact): void {
    addresses.toReversed().forEach(seen => this.table.put(id, seen))
    const entry = this.table.entries.get(id)

    if (entry != null) {
      Object.assign(entry, { dualStack, v0 })
      this.dirty.delete(id)
    }
  }

  private schedule (delay: number): void {
    if (this.open && this.dirty.size > 0) {
      this.alarm.advance(this.clock.now() + delay)
    }
  }

  /**
   * Warns once for each run of failures, since a full disk fails every retry
   */
  private async flushOrWarn (): Promise<void> {
    try {
      await this.flush()
    } catch (cause) {
      if (!this.failing) {
        this.failing = true
        this.warn(new Error(`could not store the contacts: ${asError(cause).message}`, { cause }))
      }
    }
  }

  private async write (): Promise<void> {
    const names = this.dirty
    this.dirty = new Set()
    this.alarm.clear()

    if (names.size === 0) {
      return
    }

    try {
      await this.commit(names)
      this.versioned = true
      this.failing = false
    } catch (err) {
      // the removals are given up, or churn on a full disk would grow this set for ever
      this.dirty = new Set([...this.dirty, ...names].filter(name => this.table.entries.has(name)))
      this.schedule(RETRY_DELAY)
      throw err
    }
  }

  private async commit (names: Set<string>): Promise<void> {
    const batch = this.datastore.batch()

    if (!this.versioned) {
      batch.put(VERSION_KEY, new TextEncoder().encode(String(VERSION)))
    }

    for (const name of names) {
      const entry = this.table.entries.get(name)

      if (entry == null) {
        batch.delete(new Key(PREFIX + name))
      } else {
        batch.put(new Key(PREFIX + name), encodeContact(entry))
      }
    }

    await batch.commit()
  }
}
