import { Key } from 'interface-datastore'
import { Alarm, asError, checkOptions, fromText, optional, unlessThrown } from '../../base/index.ts'
import { formatAddress, ipAddress, parseAddress } from '../../wire/index.ts'
import type { Rule } from '../../base/index.ts'
import type { Endpoint, UdpRoute } from '../../endpoint/internal.ts'
import type { Address, NodeId } from '../../wire/index.ts'
import type { Datastore } from 'interface-datastore'

const PREFIX = '/tesseras/clients/'
const RUNNING_AT = 'running-at'
const WRITE_DELAY = 1_000
const HEARTBEAT = 60_000

/**
 * After an outage this long every client has missed a keep-alive, and its address may be somebody else's
 */
const MAX_OUTAGE = 5 * 60_000 + HEARTBEAT

/**
 * All that it takes to get through a client's NAT: both ends of the flow that the client keeps alive
 */
export interface StoredClient {
  readonly id: NodeId
  readonly address: Address

  /**
   * What our socket was bound to, and which of its addresses the client sent to
   */
  readonly socket: Address
  readonly local?: string
}

const ipAndPort: Rule<Address> = (value, name) => {
  const { host, port } = parseAddress(value, name)

  return { host: ipAddress(host, name), port }
}

function encodeRoute ({ address, socket, local }: UdpRoute): Uint8Array {
  return fromText(JSON.stringify({ address: formatAddress(address), socket: formatAddress(socket.address), local }))
}

function decodeClient (id: string, text: string): StoredClient | undefined {
  return /^[0-9a-f]{64}$/.test(id)
    ? unlessThrown(() => ({ id, ...checkOptions('client', JSON.parse(text), { address: ipAndPort, socket: ipAndPort, local: optional(ipAddress) }) }))
    : undefined
}

/**
 * Keeps the routes to our clients in a datastore. docs/storage.md describes the format.
 */
export class RosterStore {
  private readonly endpoint: Endpoint
  private readonly datastore: Datastore
  private readonly alarm: Alarm

  /**
   * What the datastore has or is about to have. An entry from before the restart has no route.
   */
  private readonly entries = new Map<NodeId, UdpRoute | undefined>()
  private dirty = new Set<NodeId>()
  private writing: Promise<void> = Promise.resolve()
  private loaded = false
  private failing = false

  constructor (endpoint: Endpoint, datastore: Datastore) {
    this.endpoint = endpoint
    this.datastore = datastore
    this.alarm = new Alarm(endpoint.clock, () => { void this.flush() }, endpoint.signal)
  }

  /**
   * The clients of the last run, unless that ended too long ago. Each stays stored until it is `set`.
   */
  async load (): Promise<StoredClient[]> {
    const texts = new Map<string, string>()

    try {
      for await (const { key, value } of this.datastore.query({ prefix: PREFIX })) {
        texts.set(key.toString().slice(PREFIX.length), new TextDecoder().decode(value))
      }
    } catch (cause) {
      this.warn('could not read the stored clients', cause)
    }

    const recent = Math.abs(this.endpoint.clock.date() - Number(texts.get(RUNNING_AT))) <= MAX_OUTAGE
    texts.delete(RUNNING_AT)
    this.loaded = true
    this.alarm.advance(this.endpoint.clock.now() + WRITE_DELAY)

    return [...texts].filter(([id]) => !this.entries.has(id)).flatMap(([id, text]) => {
      const client = recent ? decodeClient(id, text) : undefined

      if (client == null) {
        this.dirty.add(id)
      } else {
        this.entries.set(id, undefined)
      }

      return client ?? []
    })
  }

  /**
   * Removes what an earlier run has stored. It never rejects.
   */
  async clear (): Promise<void> {
    try {
      if (await this.datastore.has(new Key(PREFIX + RUNNING_AT))) {
        const batch = this.datastore.batch()

        for await (const key of this.datastore.queryKeys({ prefix: PREFIX })) {
          batch.delete(key)
        }

        await batch.commit()
      }
    } catch (cause) {
      if (!this.endpoint.signal.aborted) {
        this.endpoint.warn(new Error(`could not remove the clients that an earlier run stored: ${asError(cause).message}`, { cause }))
      }
    }
  }

  /**
   * With no route, the client is forgotten
   */
  set (id: NodeId, route?: UdpRoute): void {
    if (route == null ? !this.entries.delete(id) : this.entries.get(id) === route) {
      return
    }

    if (route != null) {
      this.entries.set(id, route)
    }

    this.dirty.add(id)
    this.alarm.advance(this.endpoint.clock.now() + WRITE_DELAY)
  }

  /**
   * It never rejects
   */
  async flush (): Promise<void> {
    // until then a write would date the last run's entries as ours
    if (this.loaded) {
      await (this.writing = this.writing.then(async () => this.write()))
    }
  }

  private async write (): Promise<void> {
    const { clock } = this.endpoint
    const ids = this.dirty
    this.dirty = new Set()

    if (ids.size + this.entries.size === 0) {
      return
    }

    try {
      await this.commit(ids)
      this.failing = false
    } catch (cause) {
      // the removals are given up, or churn on a full disk would grow this set for ever
      this.dirty = new Set([...this.dirty, ...ids].filter(id => this.entries.has(id)))

      if (!this.failing) {
        this.failing = true
        this.warn('could not store the clients', cause)
      }
    }

    this.alarm.advance(clock.now() + HEARTBEAT)
  }

  private async commit (ids: Set<NodeId>): Promise<void> {
    const batch = this.datastore.batch()

    for (const id of ids) {
      const route = this.entries.get(id)

      if (route == null) {
        batch.delete(new Key(PREFIX + id))
      } else {
        batch.put(new Key(PREFIX + id), encodeRoute(route))
      }
    }

    batch.put(new Key(PREFIX + RUNNING_AT), fromText(String(this.endpoint.clock.date())))
    await batch.commit()
  }

  private warn (what: string, cause: unknown): void {
    if (!this.endpoint.signal.aborted) {
      this.endpoint.warn(new Error(`${what}, so after a restart they may take minutes to come back: ${asError(cause).message}`, { cause }))
    }
  }
}
