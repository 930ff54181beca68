import { Alarm } from '../base/index.ts'
import { FindNode, Ping, compareDistance, familyOf, mayIntroduce } from '../wire/index.ts'
import { Lookup } from './lookup.ts'
import type { Answer, Guide, LookupOptions, LookupResult, Member } from './interface.ts'
import type { Candidate } from './shortlist.ts'
import type { Counters } from '../base/index.ts'
import type { Destination, Endpoint, Log, MessageSource, RequestOptions } from '../endpoint/internal.ts'
import type { Contact, Family, NodeId } from '../wire/index.ts'

export interface LookupSettings {
  readonly closestNodes: number
  readonly disjointPaths: number
  readonly concurrency: number
  readonly lookupTimeout: number
  readonly subnetLimit: number
}

export interface LookupRunnerComponents {
  endpoint: Endpoint
  guide(): Guide | undefined
  directory: {
    seeds(target: NodeId, family: Family, count: number, v0: boolean): Contact[]

    /**
     * The mean distance between nodes, as a fraction of the key space, judging by our own neighbours
     */
    spacing(family: Family): number
  }
  membership: {
    isSilent(contact: Contact): boolean
    isV0(id: NodeId): boolean

    /**
     * Whether this is a node that holds records
     */
    isEligible(from: MessageSource): boolean
  }
}

export function toMember ({ id, address, dualStack, extensions }: MessageSource): Member {
  return extensions ? { id, address, dualStack } : { id, address, dualStack: false, v0: true }
}

export async function findNode (endpoint: Endpoint, to: Destination, target: NodeId, family: Family, options?: RequestOptions): Promise<Answer> {
  const state = endpoint.reachability.serves(to.address) ? 1 : 2
  const { from, body } = await endpoint.rpc.request(FindNode, to, { target, family, state }, options)

  return { from, contacts: body.closest.contacts }
}

/**
 * The contacts in an answer that we may act on
 */
export function trustworthy (endpoint: Endpoint, { from, contacts }: Answer, family: Family): Contact[] {
  return contacts.filter(({ id, address }) => id !== endpoint.id && familyOf(address.host) === family &&
    mayIntroduce(from.address, address) && endpoint.carriers.canReach(address) && !endpoint.bans.has(id))
}

/**
 * Does the I/O for lookups, until the endpoint stops
 */
export class LookupRunner {
  private readonly components: LookupRunnerComponents
  private readonly log: Log
  private readonly settings: LookupSettings
  private readonly stopped: AbortSignal
  private readonly running = new Set<() => void>()
  private readonly counters: Counters<'finished' | 'aborted' | 'expired' | 'requests' | 'slow' | 'hops' | 'milliseconds'>

  /**
   * The mean distance between nodes in recent results. It is right even where our table is sparse.
   */
  private readonly spacing: Partial<Record<Family, number>> = {}

  constructor (components: LookupRunnerComponents, settings: LookupSettings) {
    const { endpoint } = this.components = components
    this.log = endpoint.logFor('lookup')
    this.settings = settings
    this.stopped = endpoint.signal
    this.counters = endpoint.stats.counters('lookups', 'Lookups, and what the finished ones took', ['finished', 'aborted', 'expired', 'requests', 'slow', 'hops', 'milliseconds'])
    this.stopped.addEventListener('abort', () => { this.running.forEach(abort => { abort() }) })
  }

  get size (): number {
    return this.running.size
  }

  async run (target: NodeId, family: Family, options: LookupOptions): Promise<LookupResult> {
    this.stopped.throwIfAborted()
    options.signal?.throwIfAborted()

    const { endpoint: { confinement }, guide } = this.components

    if (confinement.active) {
      return this.runGuided(target, family, options)
    }

    const { result, cutShort, starved } = await this.runFrom(target, family, options)

    if (starved && !confinement.active) {
      await guide()?.doubt(options.signal)
    }

    // the few nodes that we could reach need not be anywhere near the target
    return confinement.active && !cutShort ? this.runGuided(target, family, options) : result
  }

  /**
   * The proxy does the walk, and we ask those at its end. What they answer is signed, so the proxy cannot make it up.
   */
  private async runGuided (target: NodeId, family: Family, options: LookupOptions): Promise<LookupResult> {
    const { guide, directory } = this.components
    const { count = this.settings.closestNodes } = options
    const found = await guide()?.closest(target, family, count, options.signal)
    this.stopped.throwIfAborted()
    options.signal?.throwIfAborted()

    if (found == null) {
      this.log('the lookup of %k has nobody to ask, since no proxy has found the closest nodes for us', target)

      return { closest: [], beyond: [] }
    }

    // a proxy leaves itself out. One that is far from the target must not answer in place of those that are near.
    const edge = found.at(count - 1)?.id
    const proxies = directory.seeds(target, family, count, false).filter(({ id }) => edge == null || compareDistance(target, id, edge) < 0)

    return (await this.runFrom(target, family, { ...options, seeds: [...proxies, ...found], seedsOnly: true })).result
  }

  /**
   * It is `starved` if some nodes answered, but too few, and no more than stayed silent
   */
  private async runFrom (target: NodeId, family: Family, options: LookupOptions): Promise<{ result: LookupResult, cutShort: boolean, starved: boolean }> {
    const { components: { endpoint, directory, membership }, settings, counters, log } = this
    const { count = settings.closestNodes, paths = settings.disjointPaths, seeds = [] } = options
    const startedAt = endpoint.clock.now()
    const deadline = startedAt + settings.lookupTimeout
    const spacing = this.spacing[family]
    const lookup = new Lookup({
      target,
      seeds: this.wanted(options.seedsOnly === true ? seeds : [...directory.seeds(target, family, count, options.v0 === true), ...seeds], options),
      count,
      paths,
      concurrency: settings.concurrency,
      subnetLimit: settings.subnetLimit,
      radius: spacing == null ? 0 : count * Math.min(spacing, directory.spacing(family)),
      deadline,
      patience: options.patience,

      // what was silent toward us has just answered our proxy
      isSilent: contact => !endpoint.confinement.active && membership.isSilent(contact)
    })
    const members = new Map<Candidate, Member>()
    log('looking for the %d nodes closest to %k in IPv%d', count, target, family)
    const cutShort = await this.drive(lookup, members, target, family, options)
    const answered = lookup.answered()
    const now = endpoint.clock.now()
    const ending = now >= deadline ? 'ran out of time' : 'ended'

    log('the lookup of %k %s after %d ms and %d requests: %d nodes answered (hops to the closest: %d)', target, cutShort ? 'got what it came for' : ending, now - startedAt, lookup.requests, answered.length, answered[0]?.hop)
    counters.finished++
    counters.expired += now >= deadline ? 1 : 0
    counters.requests += lookup.requests
    counters.hops += answered[0]?.hop ?? 0
    counters.milliseconds += now - startedAt

    if (!cutShort && options.seedsOnly !== true && answered.length > 0) {
      const sample = answered.length < count ? 1 / answered.length : answered[count - 1].distance / count
      this.spacing[family] = spacing == null ? sample : spacing + (sample - spacing) * count / (count + 30)
    }

    const found = answered.flatMap(candidate => members.get(candidate) ?? [])
    const starved = !cutShort && found.length > 0 && found.length < count && lookup.requests - members.size >= Math.max(2, members.size)

    return { result: { closest: found.slice(0, count), beyond: found.slice(count) }, cutShort, starved }
  }

  private wanted (contacts: Contact[], { v0 }: LookupOptions): Contact[] {
    return v0 === true ? contacts : contacts.filter(({ id }) => !this.components.membership.isV0(id))
  }

  /**
   * Resolves with whether the caller ended the lookup. Requests still in
   * flight then run their course, since the table learns from how they end.
   */
  private async drive (lookup: Lookup, members: Map<Candidate, Member>, target: NodeId, family: Family, options: LookupOptions): Promise<boolean> {
    const { components: { endpoint, membership }, running, counters, stopped, log } = this
    const { clock, rpc } = endpoint
    const { signal, ask = async (to, request) => findNode(endpoint, to, target, family, request) } = options
    const { promise, resolve, reject } = Promise.withResolvers<boolean>()
    const alarm = new Alarm(clock, step)

    function end (): boolean {
      alarm.clear()
      signal?.removeEventListener('abort', abort)

      return running.delete(abort)
    }

    function abort (): void {
      end()
      counters.aborted++
      log('the lookup of %k is not needed any more', target)
      reject(stopped.aborted ? stopped.reason : signal?.reason)
    }

    const onAnswer = (candidate: Candidate, answer: Answer): void => {
      if (!running.has(abort)) {
        return
      }

      log.trace('in the lookup of %k, %a named %d nodes', target, candidate.contact.address, answer.contacts.length)
      members.set(candidate, toMember(answer.from))

      if (candidate.state === 'slow') {
        lookup.handleLate(candidate, clock.now())
      }

      lookup.handleAnswer(candidate, this.wanted(trustworthy(endpoint, answer, family), options), membership.isEligible(answer.from) && (answer.from.extensions || options.v0 === true))

      if (answer.done === true) {
        end()
        resolve(true)
      }
    }

    async function send (candidate: Candidate): Promise<void> {
      const onSlow = (): void => {
        counters.slow++
        log('in the lookup of %k, %a is slow to answer', target, candidate.contact.address)
        lookup.handleSlow(candidate, clock.now())
        step()
      }

      onAnswer(candidate, await ask(candidate.contact, { onSlow, sole: lookup.size === 1, v0: membership.isV0(candidate.contact.id) }))
    }

    function step (): void {
      if (!running.has(abort)) {
        return
      }

      const { ask, probe, wakeAt } = lookup.poll(clock.now())

      if (wakeAt == null) {
        end()
        resolve(false)
      } else {
        alarm.set(wakeAt)
      }

      for (const candidate of ask) {
        send(candidate).then(step, (error: unknown) => {
          log('in the lookup of %k, a node failed: %e', target, error)
          lookup.handleFailure(candidate)
          step()
        })
      }

      for (const candidate of probe) {
        rpc.request(Ping, candidate.contact, {}, { attempts: 1, v0: membership.isV0(candidate.contact.id) })
          .then(() => { lookup.handleAlive(candidate, clock.now()) }, () => {})
      }
    }

    running.add(abort)
    signal?.addEventListener('abort', abort)
    step()

    return promise
  }
}
