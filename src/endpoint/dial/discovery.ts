import { setMaxListeners } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { CapacityError, UNWANTED, asError } from '../../base/index.ts'
import { PeerUnreachableError } from '../errors.ts'
import type { Address, NodeId } from '../../wire/index.ts'
import type { Carriers } from '../carrier/carriers.ts'
import type { Route } from '../carrier/interface.ts'
import type { DiscoveryHandle, PathFinder, PathFinderName } from '../channel/interface.ts'
import type { ChannelTable } from '../channel/table.ts'
import type { Confinement } from '../confinement.ts'
import type { Context } from '../context.ts'
import type { DialStep } from '../interface.ts'

/**
 * The finders run one after another until there is a path. DTUN leads because
 * its reason for failing says most, and the proxies that look on our behalf come last.
 */
const FINDER_ORDER: PathFinderName[] = ['dtun', 'routing-table', 'dual-stack-proxy', 'own-proxy']

/**
 * Our proxy gets a direct path to all but other confined nodes, whose proxies DTUN finds
 */
const CONFINED_ORDER: PathFinderName[] = ['own-proxy', 'dtun']
const MAX_DISCOVERIES = 1024

export interface PathDiscoveryComponents {
  context: Context
  table: ChannelTable
  carriers: Carriers
  confinement: Confinement
  finders: ReadonlyMap<PathFinderName, PathFinder>
}

/**
 * One run of the path finders for one peer, shared by all who want that peer
 */
export class PathDiscovery implements DiscoveryHandle {
  readonly peer: NodeId
  readonly signal: AbortSignal

  /**
   * Resolves once the finders are done and a path works, and otherwise rejects with the reason
   */
  readonly finished: Promise<void>
  refusal?: Error
  step?: DialStep
  private readonly components: PathDiscoveryComponents
  private readonly controller = new AbortController()
  private readonly candidates: Array<Promise<boolean>> = []
  private waiters = 0

  constructor (components: PathDiscoveryComponents, peer: NodeId) {
    this.components = components
    this.peer = peer
    this.signal = this.controller.signal
    setMaxListeners(0, this.signal)
    this.finished = this.run().finally(() => { this.end() })
  }

  get connected (): boolean {
    return this.components.table.working(this.peer) != null
  }

  get direct (): boolean {
    return this.components.table.working(this.peer)?.path.kind === 'udp'
  }

  /**
   * Settles as `finished` does. When its last waiter leaves the discovery ends, unless it has a relayed path to improve.
   */
  async wait (signal: AbortSignal): Promise<void> {
    this.waiters++

    try {
      await raceSignal(this.finished, signal)
    } finally {
      if (--this.waiters === 0 && !this.connected) {
        this.end()
      }
    }
  }

  async untilDirect<T> (work: Promise<T>): Promise<T | undefined> {
    try {
      return await raceSignal(work, this.signal)
    } catch (error) {
      if (!this.direct) {
        throw error
      }
    }
  }

  async tryCandidate (target: Route | Address): Promise<boolean> {
    const { table, carriers } = this.components
    const route = 'key' in target ? target : carriers.routeTo(target, this.peer)

    if (route == null || this.signal.aborted) {
      return false
    }

    const answered = table.tryCandidate(this.peer, route).catch((error: unknown) => {
      this.refusal ??= asError(error)

      return false
    })

    this.candidates.push(answered)

    return answered
  }

  end (): void {
    this.controller.abort(UNWANTED)
  }

  private async run (): Promise<void> {
    const { context: { log }, finders, confinement } = this.components
    const failures: Error[] = []

    for (const name of (confinement.active ? CONFINED_ORDER : FINDER_ORDER).filter(name => finders.has(name))) {
      log('asking the %s finder for a path to %p', name, this.peer)
      await this.untilDirect(Promise.resolve(finders.get(name)?.(this))).catch((error: unknown) => {
        log('the %s finder ended without a path to %p: %e', name, this.peer, this.refusal ?? error)
        failures.push(asError(error))
        this.step ??= error instanceof PeerUnreachableError ? error.step : undefined
      })
      await Promise.all(this.candidates)

      if (this.connected) {
        return
      }

      if (this.signal.aborted || this.refusal != null) {
        break
      }
    }

    throw this.refusal ?? failures.at(0) ?? (this.candidates.length > 0
      ? new PeerUnreachableError('no-answer', 'the peer was found, but did not answer')
      : new PeerUnreachableError('offline', 'there is no address for the peer, and no network to ask'))
  }
}

/**
 * The discoveries under way, one a peer
 */
export class Discoveries {
  readonly running = new Map<NodeId, PathDiscovery>()
  private readonly components: PathDiscoveryComponents

  constructor (components: PathDiscoveryComponents) {
    this.components = components
    components.context.signal.addEventListener('abort', () => { this.running.forEach(discovery => { discovery.end() }) })
  }

  /**
   * Starts one if there is none. Throws `CapacityError`.
   */
  of (peer: NodeId): PathDiscovery {
    let discovery = this.running.get(peer)

    if (discovery == null) {
      if (this.running.size >= MAX_DISCOVERIES) {
        throw new CapacityError(`${MAX_DISCOVERIES} peers are already being looked for`)
      }

      discovery = new PathDiscovery(this.components, peer)
      discovery.signal.addEventListener('abort', () => this.running.delete(peer))
      this.running.set(peer, discovery)
    }

    return discovery
  }
}
