import { Alarm, UNWANTED, asError } from '../base/index.ts'
import { TopicLink } from '../wire/index.ts'
import { Listing } from './listing.ts'
import { Mesh } from './mesh.ts'
import type { TopicConnections } from './connections.ts'
import type { ListingComponents } from './listing.ts'
import type { MeshEvent } from './mesh.ts'
import type { Counters } from '../base/index.ts'
import type { Log } from '../endpoint/internal.ts'
import type { LinkReply, LinkRequest, NodeId } from '../wire/index.ts'

/**
 * About half a minute of tries
 */
const WARN_AT_FAILURES = 5

/**
 * As a warning words it
 */
type Work = 'read' | 'announce' | 'withdraw from' | 'reach any member of'

export interface TopicComponents extends ListingComponents {
  connections: TopicConnections
  counters: Counters<'linked' | 'unlinked' | 'refused' | 'unreachable'>
  log: Log
  maxPeers: number
  warn(warning: Error): void
}

/**
 * Our membership of one topic. It does the I/O that its mesh asks for.
 */
export class Topic {
  readonly mesh: Mesh
  private readonly components: TopicComponents
  private readonly id: NodeId
  private readonly label: string
  private readonly listing: Listing
  private readonly left = new AbortController()
  private readonly alarm: Alarm

  /**
   * By kind of work: no entry before the first try, and no error if the latest went well
   */
  private readonly outcomes = new Map<Work, Error | undefined>()
  private entering?: PromiseWithResolvers<void>

  constructor (components: TopicComponents, id: NodeId, label: string) {
    const { endpoint: { id: self, clock, random }, maxPeers } = this.components = components

    this.id = id
    this.label = label
    this.mesh = new Mesh({ self, topic: id, maxPeers, random })
    this.listing = new Listing(components, id)
    this.alarm = new Alarm(clock, () => { this.drive() }, this.left.signal)
    this.listing.onAnnouncers.on(announcers => { this.drive(now => { this.mesh.handleListing(announcers, now) }) })
    this.listing.onOutcome.on((work, error) => { this.handleOutcome(work, error) })
    this.drive()
  }

  /**
   * Resolves once we have read the key and any announcement of ours stands. Rejects if the next try at either fails.
   */
  async entered (): Promise<void> {
    if (!this.hasEntered()) {
      await (this.entering ??= Promise.withResolvers()).promise
    }
  }

  handleRequest (peer: NodeId, request: LinkRequest): LinkReply {
    const reply = this.mesh.handleRequest(peer, request, this.components.endpoint.clock.now())

    if (!reply.linked && request.action !== 'unlink') {
      this.components.counters.refused++
      this.components.log('topic %k has no room for %p', this.id, peer)
    }

    this.drive()

    return reply
  }

  handleLoss (peer: NodeId, reason: string): void {
    if (this.mesh.links.has(peer)) {
      this.drive(now => { this.mesh.handleLoss(peer, reason, now) })
    }
  }

  /**
   * `reason` is for the calls to `entered` that still wait. It never rejects.
   */
  async leave (reason: Error): Promise<void> {
    this.left.abort(UNWANTED)
    this.entering?.reject(reason)
    this.mesh.links.forEach((_, peer) => { this.perform({ kind: 'unlinked', peer, reason: 'we are leaving' }) })
    await this.withdraw()
  }

  private hasEntered (): boolean {
    const succeeded = (work: Work): boolean => this.outcomes.has(work) && this.outcomes.get(work) == null

    return succeeded('read') && (!this.listing.announces || succeeded('announce'))
  }

  private drive (input?: (now: number) => void): void {
    const { mesh, listing, components: { endpoint, log } } = this
    const now = endpoint.clock.now()

    if (this.left.signal.aborted) {
      return
    }

    input?.(now)
    const events = mesh.poll(now)
    this.alarm.set(mesh.deadline(now))

    if (mesh.announcing.active && !listing.announces) {
      log('announcing ourselves in topic %k, where %d others do and we have %d links', this.id, mesh.candidates.listed.length, mesh.links.size)
      this.outcomes.delete('announce')
      listing.announce()
    } else if (!mesh.announcing.active && listing.announces) {
      log('topic %k has enough announcers without us', this.id)
      void this.withdraw()
    }

    events.forEach(event => { this.perform(event) })

    if ([...mesh.links.keys()].some(peer => mesh.candidates.failuresOf(peer) === 0)) {
      this.note('reach any member of')
    }

    if (this.hasEntered()) {
      this.entering?.resolve()
      this.entering = undefined
    }
  }

  private perform (event: MeshEvent): void {
    const { connections, counters, log } = this.components

    if (event.kind === 'read') {
      void this.listing.read(this.left.signal)
    } else if (event.kind === 'ask') {
      void this.ask(event.peer, event.action)
    } else if (event.kind === 'linked') {
      counters.linked++
      log('linked to %p in topic %k', event.peer, this.id)
      connections.hold(event.peer)
    } else {
      counters.unlinked++
      log('unlinked from %p in topic %k: %s', event.peer, this.id, event.reason)
      this.sayGoodbye(event.peer)
      connections.release(event.peer)
      this.checkReach(event.peer, event.reason)
    }
  }

  private async ask (peer: NodeId, action: LinkRequest['action']): Promise<void> {
    const { endpoint: { channels, rpc, clock }, counters, log } = this.components
    const { signal } = this.left
    let reply: LinkReply | undefined
    let cause = 'it is no member'

    try {
      const channel = await channels.connect(peer, { signal })
      reply = (await rpc.request(TopicLink, channel, { topic: this.id, action, age: this.mesh.announcing.age(clock.now()) }, { signal })).body
    } catch (err) {
      if (signal.aborted) {
        this.sayGoodbye(peer)
        return
      }

      cause = asError(err).message
    }

    this.drive(now => { this.mesh.handleReply(peer, reply, now) })

    if (reply?.member !== true) {
      counters.unreachable++
      log('could not link to %p in topic %k: %s', peer, this.id, cause)
      this.checkReach(peer, cause)
    }
  }

  /**
   * If this is lost, the peer finds out when the link is due for renewal
   */
  private sayGoodbye (peer: NodeId): void {
    const { channels, rpc } = this.components.endpoint
    const channel = channels.get(peer)

    if (channel != null) {
      rpc.notify(TopicLink, channel, { topic: this.id, action: 'unlink', age: 0 })
    }
  }

  private async withdraw (): Promise<void> {
    await this.listing.withdraw().catch((err: unknown) => {
      // a stop does not wait for long, and the announcement runs out by itself
      if (!this.components.endpoint.signal.aborted) {
        this.warn('withdraw from', asError(err))
      }
    })
  }

  private handleOutcome (work: 'read' | 'announce', error?: Error): void {
    if (error == null && this.outcomes.get(work) != null) {
      // we were cut off, so the peers that did not answer were not at fault
      this.mesh.candidates.forgiveAll()
    }

    this.note(work, error)

    if (error != null) {
      this.entering?.reject(error)
      this.entering = undefined
    }

    this.drive(() => {
      if (error != null && !this.listing.announces) {
        this.mesh.announcing.handleReadFailure()
      }
    })
  }

  private checkReach (peer: NodeId, cause: string): void {
    const { links, candidates } = this.mesh

    if (links.size === 0 && candidates.failuresOf(peer) >= WARN_AT_FAILURES) {
      this.note('reach any member of', new Error(cause))
    }
  }

  /**
   * Warns once for each run of failures
   */
  private note (work: Work, error?: Error): void {
    const before = this.outcomes.get(work)
    this.outcomes.set(work, error)

    if (error != null && before == null) {
      this.warn(work, error)
    }
  }

  private warn (work: Work, cause: Error): void {
    this.components.log('cannot %s topic %k: %e', work, this.id, cause)
    this.components.warn(new Error(`cannot ${work} the topic ${this.label}: ${cause.message}`, { cause }))
  }
}
