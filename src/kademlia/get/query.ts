import { raceSignal } from 'race-signal'
import { backOff, within } from '../../base/index.ts'
import { FindRecords, familyOf } from '../../wire/index.ts'
import { checkAnswer, digestOfSet } from '../client/checks.ts'
import { TRANSFER_TIMEOUT } from '../client/frames.ts'
import { isAmong, plausibleReach } from '../closest.ts'
import { ReadQuorum } from './read-quorum.ts'
import type { MessageSource, RequestOptions } from '../../endpoint/internal.ts'
import type { Answer } from '../../lookup/interface.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Contact, Family, NodeId, Selection, Summary } from '../../wire/index.ts'
import type { Download, RecordClient } from '../client/client.ts'
import type { KademliaContext } from '../context.ts'
import type { Verifier } from '../record.ts'
import type { RecordStore } from '../store/store.ts'

/**
 * How long a download is left alone before another holder of the same records is tried beside it
 */
const HEDGE_DELAY = 2000

export interface QueryComponents extends KademliaContext {
  routing: Routing
  store: RecordStore
  verifier: Verifier
  client: RecordClient
}

/**
 * One get: a lookup that carries the question, and downloads of whatever did not fit in the replies
 */
export class Query {
  readonly quorum: ReadQuorum

  /**
   * Some holder has a value that only RDP could have carried
   */
  skipped = false
  private readonly components: QueryComponents
  private readonly selection: Selection
  private readonly family?: Family
  private readonly decision = Promise.withResolvers<void>()
  private readonly answers = new Map<NodeId, Answer>()
  private readonly pending: Array<Promise<void>> = []

  /**
   * For each digest, the latest attempt to get the records behind it
   */
  private readonly downloads = new Map<string, { result: Promise<Download | undefined>, attempts: number }>()
  private cancel?: AbortController

  constructor (components: QueryComponents, selection: Selection, quorum: number, family?: Family) {
    this.components = components
    this.selection = selection
    this.family = family
    this.quorum = new ReadQuorum(selection.keyId, components.settings.replicas, quorum, plausibleReach(components, quorum, family))
  }

  /**
   * `decided` resolves as soon as there is an answer. If the holders disagree,
   * the query goes on to hear the rest, for their repair, until `finished`.
   */
  start (signal?: AbortSignal): { decided: Promise<void>, finished: Promise<void> } {
    const finished = this.run(signal).finally(() => { this.cancel?.abort() })

    return { decided: Promise.race([this.decision.promise, finished]), finished }
  }

  private get settled (): boolean {
    return this.quorum.decided && (this.quorum.size === 1 || this.quorum.repairs().length === 0)
  }

  private async run (signal?: AbortSignal): Promise<void> {
    const { routing, settings, endpoint } = this.components
    const ask = async (contact: Contact, options: RequestOptions): Promise<Answer> => this.ask(contact, options)

    await this.askSelf()

    // the second, wider round reuses the answers of the first
    for (const count of new Set([this.quorum.size, settings.replicas])) {
      if (this.settled) {
        return
      }

      await routing.lookup(this.selection.keyId, { count, signal, ask, family: this.family })

      if (this.pending.length > 0 && !this.settled) {
        const downloads = raceSignal(Promise.race([Promise.all(this.pending), ...this.quorum.decided ? [] : [this.decision.promise]]), this.components.signal)
        await within(endpoint.clock, count < settings.replicas ? HEDGE_DELAY : TRANSFER_TIMEOUT, downloads, signal)
      }
    }
  }

  private async askSelf (): Promise<void> {
    const { endpoint, routing, settings, store } = this.components
    const { keyId, publisher } = this.selection

    if (store.index.byKeyId.has(keyId)) {
      const records = await store.readAll(() => store.index.select(keyId, endpoint.clock.date(), publisher))
      const near = endpoint.reachability.serves() && isAmong(endpoint.id, keyId, routing.closest(keyId, settings.replicas, this.family), settings.replicas)

      records.forEach(record => { this.components.verifier.trust(record) })
      this.quorum.add({ id: endpoint.id, near, skew: 0, claimant: store.index.claimant(keyId, endpoint.clock.date()), records }, endpoint.clock.date())
    }
  }

  private async ask (contact: Contact, options: RequestOptions): Promise<Answer> {
    const answer = this.answers.get(contact.id) ?? await this.request(contact, options)

    return { ...answer, done: this.settled }
  }

  private async request (contact: Contact, options: RequestOptions): Promise<Answer> {
    const { rpc, clock } = this.components.endpoint
    const { body, from } = await rpc.request(FindRecords, contact, { ...this.selection, family: familyOf(contact.address.host) }, options)
    const records = body.records.map(wire => checkAnswer(this.components, wire, this.selection, from))
    const answer = { from, contacts: body.closest.contacts }
    const replica = { id: from.id, address: from.address, near: body.near && from.serving, skew: clock.date() - body.time, claimant: body.claimant }

    const add = (download: Download): void => {
      this.skipped ||= download.skipped
      this.quorum.add({ ...replica, records: download.records }, clock.date())

      if (this.quorum.decided) {
        this.decision.resolve()
      }
    }

    // a node asked at two addresses, or in both rounds, still has one vote
    if (!this.answers.has(from.id)) {
      this.answers.set(from.id, answer)
      answer.contacts.forEach(({ id }) => { this.quorum.hearOf(id) })

      if (body.summary == null) {
        add({ records, skipped: false })
      } else if (this.pending.length < 2 * this.components.settings.replicas) {
        this.pending.push(this.download(from, body.summary).then(add, () => {}))
      }
    }

    return answer
  }

  /**
   * Holders that agree are read once between them
   */
  private async download (from: MessageSource, { digest, length }: Summary): Promise<Download> {
    const { signal } = this.cancel ??= new AbortController()
    const earlier = this.downloads.get(digest)
    const attempts = (earlier?.attempts ?? 0) + 1

    const read = async (): Promise<Download> => {
      const shared = earlier == null ? undefined : await within(this.components.endpoint.clock, backOff({ first: HEDGE_DELAY, max: Infinity }, attempts - 2), earlier.result, signal)

      return shared ?? this.components.client.read(from, this.selection, length, signal)
    }

    const own = read()
    const matching = own.then(download => {
      return digestOfSet(download.records.map(({ id, body }) => ({ id, hasValue: body != null }))) === digest ? download : undefined
    }, () => undefined)
    // whichever attempt delivers first serves all who wait
    const result = Promise.race([matching.then(async download => download ?? earlier?.result), ...earlier == null ? [] : [earlier.result.then(async download => download ?? matching)]])

    this.downloads.set(digest, { result, attempts })

    return Promise.race([own, result.then(async download => download ?? own)])
  }
}
