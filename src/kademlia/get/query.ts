import { raceSignal } from 'race-signal'
import { within } from '../../base/index.ts'
import { FindRecords, compareDistance, familyOf } from '../../wire/index.ts'
import { checkAnswer } from '../client/checks.ts'
import { TRANSFER_TIMEOUT } from '../client/frames.ts'
import { isAmong, plausibleReach } from '../closest.ts'
import { IncompleteGetError, NoPeersError, ValueTooLargeError } from '../errors.ts'
import { isCopyOf, isPlausible, survivors } from '../record.ts'
import { Downloads, HEDGE_DELAY } from './downloads.ts'
import { ReadQuorum } from './read-quorum.ts'
import type { DownloadsComponents } from './downloads.ts'
import type { MessageSource, RequestOptions } from '../../endpoint/internal.ts'
import type { Answer } from '../../lookup/interface.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Contact, Family, NodeId, Selection, WireRecord } from '../../wire/index.ts'
import type { AnsweringNode, FetchResult, SignedRecord, Verifier } from '../record.ts'
import type { RecordStore } from '../store/store.ts'

/**
 * A holder across the internet is waited for this long at least, however quickly the others answer
 */
const PROMPT = 300

export interface QueryComponents extends DownloadsComponents {
  routing: Routing
  store: RecordStore
  verifier: Verifier
}

/**
 * One get: a lookup that carries the question, and downloads of whatever did not fit in the replies
 */
export class Query {
  readonly quorum: ReadQuorum
  private readonly components: QueryComponents
  private readonly selection: Selection
  private readonly family?: Family
  private readonly downloads: Downloads
  private readonly decision = Promise.withResolvers<void>()
  private readonly answers = new Map<NodeId, Answer>()
  private readonly asked = new Set<NodeId>()
  private readonly requests: Array<Promise<unknown>> = []
  private readonly holders: AnsweringNode[] = []
  private own: SignedRecord[] = []
  private checked: SignedRecord[] = []
  private ended = false

  constructor (components: QueryComponents, selection: Selection, quorum: number, family?: Family, known?: SignedRecord[]) {
    this.components = components
    this.selection = selection
    this.family = family
    this.downloads = new Downloads(components, selection, known)
    this.quorum = new ReadQuorum(selection.keyId, components.settings.replicas, quorum, plausibleReach(components, quorum, family))
  }

  /**
   * `decided` resolves as soon as there is an answer. If the holders disagree,
   * the query goes on to hear the rest, for their repair, until `finished`.
   */
  start (signal?: AbortSignal): { decided: Promise<void>, finished: Promise<void> } {
    const finished = this.run(signal).finally(() => {
      this.ended = true
      this.downloads.cancel()
    })

    return { decided: Promise.race([this.decision.promise, finished]), finished }
  }

  /**
   * What has been found, and why that may not be all
   */
  result (): FetchResult {
    const { quorum, downloads } = this
    const now = this.components.endpoint.clock.date()

    // with nobody to compare clocks with, ours is no reason to doubt what we hold
    const records = survivors(this.asked.size === 0 ? this.own : [...quorum.winners(), ...downloads.partial.filter(record => isPlausible(record, now))])
    const holders = [...this.holders].sort((a, b) => compareDistance(this.selection.keyId, a.id, b.id)).slice(0, this.components.settings.replicas)

    return { records, holders, claimant: quorum.claimant(), failure: quorum.decided ? undefined : this.incomplete() ?? this.unanswered(), askedNobody: this.asked.size === 0 }
  }

  private incomplete (): Error | undefined {
    const { missing, failure: cause } = this.downloads

    if (missing.length === 0 || this.quorum.outnumbers(missing)) {
      return undefined
    }

    return cause instanceof ValueTooLargeError ? cause : new IncompleteGetError(`${missing.length} nodes hold values that could not be fetched: ${cause?.message}`, { cause })
  }

  private unanswered (): Error | undefined {
    const { asked, answers, selection: { keyId }, components: { routing, settings } } = this

    if (asked.size === 0) {
      return routing.isAlone() ? undefined : new NoPeersError('no peers to ask: this node knows no serving node that answers; check the bootstrap addresses')
    }

    const closest = [...asked].sort((a, b) => compareDistance(keyId, a, b)).slice(0, settings.replicas)
    const silent = closest.filter(id => !answers.has(id)).length

    return answers.size > 0 && this.quorum.isConclusive(silent, this.isNear()) ? undefined : new NoPeersError(`${silent} of the ${closest.length} closest nodes gave no valid answer`)
  }

  private get settled (): boolean {
    return this.quorum.decided && (this.quorum.size === 1 || this.quorum.repairs().length === 0)
  }

  private async run (signal?: AbortSignal): Promise<void> {
    const { replicas } = this.components.settings

    await this.askSelf()

    // the second, wider round reuses the answers of the first
    for (const count of new Set([this.quorum.size, replicas])) {
      if (!this.settled) {
        await this.round(count, signal)
      }
    }

    // on a congested link of our own, the lookup gives up on answers that are still to come
    if (!this.quorum.decided && this.incomplete() == null && this.unanswered() != null) {
      const heard = this.answers.size
      await raceSignal(Promise.allSettled(this.requests), signal)
      this.components.signal.throwIfAborted()
      await (this.answers.size > heard ? this.round(replicas, signal) : undefined)
    }
  }

  private async round (count: number, signal?: AbortSignal): Promise<void> {
    const { routing, settings, endpoint: { clock } } = this.components
    const { downloads, quorum } = this

    await routing.lookup(this.selection.keyId, { count, signal, family: this.family, patience: PROMPT, ask: async (contact, options) => this.ask(contact, options) })

    if (!downloads.busy || this.settled) {
      return
    }

    const done = raceSignal(Promise.race([downloads.idle(), ...quorum.decided ? [] : [this.decision.promise]]).then(() => true), this.components.signal)
    const deadline = clock.now() + TRANSFER_TIMEOUT

    while (await within(clock, HEDGE_DELAY.first, done, signal) == null) {
      // a few holders that differ from the rest must not hold up every reader
      if (count < settings.replicas || (quorum.outnumbers(downloads.missing) && (downloads.stalled || clock.now() >= deadline))) {
        return
      }
    }
  }

  private isNear (): boolean {
    const { endpoint, routing, settings: { replicas } } = this.components
    const { keyId } = this.selection

    return endpoint.reachability.serves() && isAmong(endpoint.id, keyId, routing.closest(keyId, replicas, this.family), replicas)
  }

  private async askSelf (): Promise<void> {
    const { endpoint: { id, clock }, store, verifier } = this.components
    const { keyId, publisher } = this.selection

    if (store.index.byKeyId.has(keyId)) {
      const records = this.own = await store.readAll(() => store.index.select(keyId, clock.date(), publisher))

      records.forEach(record => { verifier.trust(record) })
      this.quorum.add({ id, near: this.isNear(), skew: 0, claimant: store.index.claimant(keyId, clock.date()), records }, clock.date())
    }
  }

  private async ask (contact: Contact, options: RequestOptions): Promise<Answer> {
    let answer = this.answers.get(contact.id)

    if (answer == null) {
      const request = this.request(contact, options)

      this.asked.add(contact.id)
      this.requests.push(request)
      answer = await request
    }

    return { ...answer, done: this.settled }
  }

  /**
   * Most holders send what the last one did
   */
  private check (wires: WireRecord[], from: MessageSource): SignedRecord[] {
    const records = wires.map(wire => this.checked.find(record => isCopyOf(wire, record)) ?? checkAnswer(this.components, wire, this.selection, from))
    this.checked = records.length > 0 ? records : this.checked

    return records
  }

  private async request (contact: Contact, options: RequestOptions): Promise<Answer> {
    const { rpc, clock } = this.components.endpoint
    const { body, from, rtt } = await rpc.request(FindRecords, contact, { ...this.selection, family: familyOf(contact.address.host) }, options)
    const records = this.check(body.records, from)
    const answer = { from, contacts: body.closest.contacts }
    const replica = { id: from.id, address: from.address, near: body.near && from.serving, skew: clock.date() - body.time, claimant: body.claimant }

    const onRecords = (records: SignedRecord[]): void => {
      this.quorum.add({ ...replica, records }, clock.date())

      if (this.quorum.decided) {
        this.decision.resolve()
      }
    }

    // a node asked at two addresses, or in both rounds, still has one vote
    if (!this.answers.has(from.id)) {
      this.answers.set(from.id, answer)
      this.holders.push(...from.serving ? [{ id: from.id, address: contact.address, skew: replica.skew }] : [])
      this.downloads.noteReply(rtt)
      answer.contacts.forEach(({ id }) => { this.quorum.hearOf(id) })

      if (body.summary == null) {
        onRecords(records)
      } else if (!this.ended && this.downloads.missing.length < 2 * this.components.settings.replicas) {
        this.downloads.add({ ...replica, from, onRecords }, body.summary)
      }
    }

    return answer
  }
}
