import { Alarm, CapacityError, Hook, backOff, jitter, shuffled } from '../../base/index.ts'
import { JoinError } from '../errors.ts'
import { MAX_BOOTSTRAP, formatBootstrap } from '../options.ts'
import { BootstrapAttempt, WAVE_SIZE, isOurs } from './bootstrap.ts'
import { LinkWatch } from './link-watch.ts'
import { WebFallback } from './web-fallback.ts'
import type { BootstrapTargets } from './bootstrap.ts'
import type { Counters } from '../../base/index.ts'
import type { Endpoint, Log } from '../../endpoint/internal.ts'
import type { Answer } from '../../lookup/interface.ts'
import type { Table } from '../../node-graph/internal.ts'
import type { Address, NodeId } from '../../wire/index.ts'
import type { BootstrapAddress } from '../options.ts'
import type { Directory } from '../table/directory.ts'
import type { TableLookups } from '../table/lookups.ts'
import type { Membership } from '../table/membership.ts'

const RETRY_DELAY = { first: 1000, max: 60_000 }

export interface JoinerComponents {
  endpoint: Endpoint
  table: Table
  directory: Directory
  membership: Membership
  tableLookups: TableLookups
  log: Log

  /**
   * Grows with each `join`, and outlives a restart
   */
  bootstrap: BootstrapAddress[]
  timeout: number
}

/**
 * Gets us into the network, notices when we have lost it, and gets us back in
 */
export class Joiner {
  readonly onJoin = new Hook()
  readonly onOnline = new Hook()
  readonly onOffline = new Hook<[error: JoinError]>()

  /**
   * Set while we are offline
   */
  error?: JoinError
  joined = false

  private readonly components: JoinerComponents
  private readonly stopped: AbortSignal
  private readonly first = Promise.withResolvers<void>()
  private readonly retry: Alarm
  private readonly link: LinkWatch
  private readonly web: WebFallback
  private readonly counters: Counters<'joined' | 'failed' | 'outages'>
  private attempt?: Promise<void>
  private retries = 0
  private begun = false
  private meeting = false

  /**
   * Our network has changed since we last told the nodes near us where we are
   */
  private moved = false

  constructor (components: JoinerComponents) {
    const { rpc, clock, signal, stats, reachability, monitor, web } = components.endpoint

    this.components = components
    this.stopped = signal
    this.web = new WebFallback(components.endpoint)
    this.link = new LinkWatch(components.timeout)
    this.retry = new Alarm(clock, () => {
      this.retries++
      this.rejoin()
    }, signal)
    this.counters = stats.counters('joins', 'Attempts to join the network', ['joined', 'failed', 'outages'])

    rpc.onReply.on(() => { this.handleReply() }, signal)
    rpc.onSilence.on((id, address) => { this.handleSilence(id, address) }, signal)
    reachability.onChange.on(() => { this.announce() }, signal)
    monitor.onChange.on(() => { this.handleNetworkChange() }, signal)
    web.onChange.on(() => { this.scheduleRejoin() }, signal)
    components.membership.onLeave.on(() => { this.scheduleRejoin() }, signal)
    components.membership.onContact.on(() => { this.handleContact() }, signal)
    signal.addEventListener('abort', () => { this.first.resolve() })
  }

  get status (): 'joining' | 'online' | 'offline' {
    if (this.error != null) {
      return 'offline'
    }

    return this.joined ? 'online' : 'joining'
  }

  /**
   * It knows of no other node that serves, and either serves itself or was never told of a network
   */
  isAlone (): boolean {
    const { endpoint, directory, bootstrap } = this.components

    return this.error == null && !endpoint.confinement.active && directory.remembered().length === 0 && (endpoint.reachability.serves() || bootstrap.every(address => isOurs(endpoint, address)))
  }

  /**
   * Makes the first attempt
   */
  begin (): void {
    this.begun = true
    this.rejoin()
  }

  async whenTried (): Promise<void> {
    return this.first.promise
  }

  /**
   * Joins through these addresses alone, or with none given, through all that we know
   */
  async join (addresses: BootstrapAddress[]): Promise<void> {
    this.remember(addresses)
    await this.components.endpoint.whenListening()

    if (addresses.length > 0) {
      await this.enter({ bootstrap: addresses, remembered: [] }, true)
    } else {
      await this.attempt?.catch(() => {})
      await this.enter(this.targets(), true)
    }
  }

  async meet (id: NodeId, addresses: Address[]): Promise<void> {
    const { endpoint, table, directory, membership } = this.components
    await this.first.promise

    const remembered = addresses.filter(address => endpoint.carriers.canReach(address)).slice(0, table.limits.maxAddresses).map(address => ({ id, address }))
    const entry = table.entries.get(id)

    if (id === endpoint.id || remembered.length === 0 || (entry != null && directory.live(entry) != null)) {
      return
    }

    if (this.meeting || directory.hasLive()) {
      await Promise.all(remembered.map(async contact => membership.ping(contact)))
      return
    }

    this.meeting = true

    // a neighbour on the LAN that does not answer says nothing about our link
    await this.firstAnswer({ bootstrap: [], remembered }).then(async answer => this.settle(answer)).catch(() => {})
    this.meeting = false
  }

  private remember (addresses: BootstrapAddress[]): void {
    const { bootstrap } = this.components
    const merged = new Map([...bootstrap, ...addresses].map(address => [formatBootstrap(address), address]))

    if (merged.size > MAX_BOOTSTRAP) {
      throw new CapacityError(`a node keeps at most ${MAX_BOOTSTRAP} bootstrap addresses`)
    }

    bootstrap.splice(0, Infinity, ...merged.values())
  }

  private targets (): BootstrapTargets {
    const { endpoint, directory, bootstrap } = this.components

    if (!directory.hasLive()) {
      endpoint.confinement.leave('we have lost every node that we could reach, and try all ways afresh')
    }

    const remembered = directory.remembered()

    // one attempt cannot try them all, so later ones vary all but the first few
    return { bootstrap, remembered: this.error == null ? remembered : [...remembered.splice(0, WAVE_SIZE), ...shuffled(endpoint.random, remembered)] }
  }

  private rejoin (): void {
    if (this.begun && !this.stopped.aborted) {
      // a failure is reported by event
      this.attempt ??= this.enter(this.targets(), false).catch(() => {}).finally(() => {
        this.attempt = undefined
        this.first.resolve()
        this.scheduleRejoin()
        this.announce()
      })
    }
  }

  private async enter (targets: BootstrapTargets, requested: boolean): Promise<void> {
    const startedAt = this.components.endpoint.clock.now()
    const inDoubtOnly = !requested && !this.moved && this.status === 'online' && this.components.directory.hasLive()

    try {
      const answer = await this.firstAnswer(targets)

      if (!inDoubtOnly) {
        await this.settle(answer)
      }
    } catch (err) {
      if (err instanceof JoinError) {
        this.counters.failed++
        this.components.log('could not join: %e', err)

        // one address that is dead, or a few, make no outage while other nodes answer
        if (this.status !== 'online' || !this.components.directory.hasLive() || (!requested && this.link.repliedAt < startedAt)) {
          this.goOffline(err)
        }
      }

      throw err
    }
  }

  private async firstAnswer ({ bootstrap, remembered }: BootstrapTargets): Promise<Answer | undefined> {
    const { endpoint, table, membership, timeout } = this.components

    this.components.log('joining through %d bootstrap addresses and %d remembered contacts', bootstrap.length, remembered.length)
    const attempt = new BootstrapAttempt(this.components, this.web, ({ id, address }) => {
      if (table.pinned.size < MAX_BOOTSTRAP && !table.pinned.has(id)) {
        table.pinned.add(id)

        // its answer came before its pin, and may have found the bucket full
        if (!table.entries.has(id) && table.entries.size > 0) {
          void membership.ping({ id, address })
        }
      }
    })

    return attempt.run({ bootstrap: bootstrap.filter(address => !isOurs(endpoint, address)), remembered }, timeout)
  }

  private async settle (answer?: Answer): Promise<void> {
    this.moved = false

    if (answer != null) {
      await this.components.tableLookups.settle(answer)
    }

    const { error, joined } = this
    this.error = undefined
    this.joined = true
    this.counters.joined++
    this.components.log(answer == null ? 'there is nobody to ask, so this is a first node' : 'joined, with %d contacts', this.components.table.entries.size)
    this.first.resolve()

    if (error != null || !joined) {
      this.onJoin.emit()
    }

    if (error != null) {
      this.onOnline.emit()
    }

    this.scheduleRejoin()
    this.announce()
  }

  private goOffline (error: JoinError): void {
    const wasOnline = this.error == null
    this.error = error
    this.scheduleRejoin()

    if (wasOnline) {
      this.counters.outages++
      this.onOffline.emit(error)
    }
  }

  /**
   * Plans another attempt if we are offline, have moved, or know of nodes but of none that serves and answers
   */
  private scheduleRejoin (): void {
    const { endpoint, directory, bootstrap } = this.components

    if (this.error == null && !this.moved && directory.hasLive()) {
      this.retries = 0
      this.retry.clear()
    } else if (this.attempt == null && (this.error != null || this.moved || bootstrap.some(address => !isOurs(endpoint, address)) || directory.remembered().length > 0)) {
      this.retry.advance(endpoint.clock.now() + jitter(endpoint.random, backOff(RETRY_DELAY, this.retries)))
    }
  }

  private announce (): void {
    if (this.joined && this.attempt == null && !this.stopped.aborted) {
      // it fails only when we stop
      this.components.tableLookups.update().catch(() => {})
    }
  }

  private handleContact (): void {
    if (this.status !== 'online') {
      // an attempt under way does not know of this node, so the next must follow soon
      this.retries = 0
    }

    if (this.status === 'offline') {
      this.rejoin()
    }
  }

  private handleNetworkChange (): void {
    this.moved = true
    this.retries = 0
    this.rejoin()
  }

  private handleReply (): void {
    const failed = this.link.handleReply(this.components.endpoint.clock.now())

    if (this.error != null && failed.length > 0) {
      this.components.membership.forgive(failed)
    }
  }

  private handleSilence (id: NodeId, address: Address): void {
    const { endpoint, table, directory } = this.components
    const state = table.stateOf(id, address)

    if (state == null) {
      return
    }

    if (this.link.handleSilence(state, endpoint.clock.now()) && this.error == null) {
      this.components.log('nobody has answered for a while, so our own link is in doubt')
      this.rejoin()
    } else if (!directory.hasLive()) {
      this.scheduleRejoin()
    }
  }
}
