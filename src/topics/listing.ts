import { Hook, UNWANTED, asError, backOff, jitter, sleep } from '../base/index.ts'
import { toNodeId } from '../wire/index.ts'
import { ANNOUNCEMENT_TTL } from './candidates.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { Entry, Kademlia } from '../kademlia/interface.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { NodeId } from '../wire/index.ts'
import type { PrivateKey } from '@libp2p/interface'

const PRESENT = 1
const GONE = 0

/**
 * A delete would leave a tombstone under the key for a week, so a withdrawal is a value that soon expires
 */
const WITHDRAWAL_TTL = 10_000

const RENEW_AFTER = ANNOUNCEMENT_TTL / 3
const RETRY = { first: 1000, max: 15_000 }

export interface ListingComponents {
  endpoint: Endpoint
  routing: Routing
  kademlia: Kademlia
  privateKey: PrivateKey
}

/**
 * A topic's key in the DHT: who has announced themselves there, and our own announcement
 */
export class Listing {
  readonly onAnnouncers = new Hook<[announcers: NodeId[]]>()

  /**
   * How each read and each announcement went
   */
  readonly onOutcome = new Hook<[work: 'read' | 'announce', error?: Error]>()
  private readonly components: ListingComponents
  private readonly key: string
  private announcing?: AbortController

  constructor (components: ListingComponents, topic: NodeId) {
    this.components = components
    this.key = `/tesseras/topic/${topic}`
  }

  get announces (): boolean {
    return this.announcing != null
  }

  async read (signal: AbortSignal): Promise<void> {
    await this.attempt('read', signal, async () => {
      await this.components.routing.whenDiscovered(signal)
      this.show(await this.components.kademlia.get(this.key, { signal }))
    })
  }

  /**
   * Keeps our announcement standing, and watches the others, until `withdraw`
   */
  announce (): void {
    const { signal } = this.announcing = new AbortController()

    // it rejects only when it is ended
    this.repeat('announce', signal, async () => this.put(PRESENT, ANNOUNCEMENT_TTL, signal)).catch(() => {})
    this.repeat('read', signal, async () => {
      for await (const entries of this.components.kademlia.watch(this.key, { signal })) {
        this.show(entries)
        this.onOutcome.emit('read')
      }
    }).catch(() => {})
  }

  async withdraw (): Promise<void> {
    const { announcing } = this
    this.announcing = undefined

    if (announcing != null) {
      announcing.abort(UNWANTED)
      await this.put(GONE, WITHDRAWAL_TTL)
    }
  }

  private async put (state: number, ttl: number, signal?: AbortSignal): Promise<void> {
    const { kademlia, routing, privateKey } = this.components

    // a member is whoever signed, so the service's own `publisherKey` will not do
    await kademlia.put(this.key, Uint8Array.of(state), { unique: true, ttl, publisherKey: privateKey, minReplicas: routing.isAlone() ? 0 : 1, signal })
  }

  private show (entries: Entry[]): void {
    this.onAnnouncers.emit([...new Set(entries.flatMap(({ publisher, value }) => publisher != null && value[0] === PRESENT ? toNodeId(publisher) : []))])
  }

  private async repeat (name: 'read' | 'announce', signal: AbortSignal, work: () => Promise<void>): Promise<void> {
    const { clock, random } = this.components.endpoint

    for (let failures = 0; ;) {
      failures = await this.attempt(name, signal, work) ? 0 : failures + 1
      await sleep(clock, jitter(random, failures === 0 ? RENEW_AFTER : backOff(RETRY, failures - 1)), signal)
    }
  }

  private async attempt (name: 'read' | 'announce', signal: AbortSignal, work: () => Promise<void>): Promise<boolean> {
    const error = await work().then(() => undefined, asError)
    const { entries = [] } = (error ?? {}) as { entries?: Entry[] }

    if (!signal.aborted) {
      // junk that cannot be fetched must not hide the announcements that could
      if (entries.length > 0) {
        this.show(entries)
      }

      this.onOutcome.emit(name, error)
    }

    return error == null
  }
}
