import { raceSignal } from 'race-signal'
import { within } from '../base/index.ts'
import { PeerUnreachableError } from '../endpoint/index.ts'
import { NO_PORT, familyOf, mayIntroduce } from '../wire/index.ts'
import { locate } from './registration/locate.ts'
import type { PunchFailure } from './errors.ts'
import type { Relays } from './internal.ts'
import type { Located } from './registration/locate.ts'
import type { Calling, Traversal } from './traversal.ts'
import type { DiscoveryHandle, Endpoint, Log } from '../endpoint/internal.ts'
import type { Routing } from '../node-manager/internal.ts'

/**
 * How long an address that should work by itself has before we ask for more
 */
const HEAD_START = 250

export interface DtunPathFinderComponents {
  endpoint: Endpoint
  log: Log
  traversal: Traversal
  routing: Routing
  relays(): Relays | undefined
}

/**
 * One discovery through DTUN. The peer's proxies and the punch are tried side by
 * side, so traffic starts on whichever answers first.
 */
export class DtunPathFinder {
  private readonly components: DtunPathFinderComponents
  private readonly discovery: DiscoveryHandle
  private readonly caller: Calling
  private readonly proxies = new Map<string, Promise<boolean>>()
  private readonly direct: Array<Promise<boolean>> = []

  /**
   * Some rendezvous hears us and the peer in one address family, so its silence is not that of a peer which lacks ours
   */
  private sharesFamily = false

  /**
   * One end or the other can be reached only through its proxy
   */
  private confined: boolean
  private registered = false

  constructor (components: DtunPathFinderComponents, discovery: DiscoveryHandle) {
    this.components = components
    this.discovery = discovery
    this.caller = components.traversal.callerFor(discovery)
    this.confined = components.endpoint.confinement.active
  }

  async run (): Promise<void> {
    const { endpoint, routing } = this.components
    const { peer, signal } = this.discovery
    await raceSignal(routing.whenJoined(), signal)

    this.direct.push(...routing.closest(peer, 1).filter(({ id }) => id === peer).map(async ({ address }) => this.discovery.tryCandidate(address)))
    await this.headStart()

    const locating = locate(endpoint, routing, peer, signal, located => this.follow(located), at => { this.caller.handleAsk(at) })
    const [answered, failure] = await Promise.all([locating, this.caller.punch(locating, async () => !this.confined && this.headStart().then(() => true))])
    await raceSignal(Promise.all([...this.direct, ...this.proxies.values()]), signal)

    if (!this.discovery.connected) {
      throw this.explain(answered, failure)
    }
  }

  private async headStart (): Promise<void> {
    if (this.direct.length > 0) {
      await within(this.components.endpoint.clock, HEAD_START, Promise.all(this.direct), this.discovery.signal)
    }

    this.discovery.signal.throwIfAborted()
  }

  private follow ({ at, registration }: Located): boolean {
    const { discovery, components } = this
    const relays = components.relays()

    if (registration == null) {
      this.direct.push(discovery.tryCandidate(at.address))

      return false
    }

    components.log('%p is registered at %p: its outside address is %a, and it has %d proxies', discovery.peer, at.id, registration.outside, registration.proxies.length)

    if (this.direct.length === 0) {
      this.direct.push(...registration.open.filter(address => mayIntroduce(at.address, address)).map(async address => discovery.tryCandidate(address)))
    }

    // a web client may not know its proxy's public UDP address, and a dual-stack proxy is listed once for each family
    const here = registration.outside.port === NO_PORT && registration.proxies.some(({ id }) => id === at.id) ? [at] : []
    const reachable = [...here, ...registration.proxies].filter(({ address }) => components.endpoint.carriers.canReach(address))

    for (const proxy of discovery.connected ? [] : [...reachable, ...registration.proxies]) {
      if (relays != null && !this.proxies.has(proxy.id) && mayIntroduce(at.address, proxy.address)) {
        this.proxies.set(proxy.id, relays.tryCandidate(discovery, proxy, registration.outside))
      }
    }

    this.confined ||= registration.outside.port === NO_PORT
    this.sharesFamily ||= familyOf(at.address.host) === familyOf(registration.outside.host)
    this.registered = true
    this.caller.handleRendezvous(at)

    return false
  }

  private explain (answered: boolean, failure: PunchFailure | undefined): PeerUnreachableError {
    const relay = this.proxies.size === 0 ? 'there is no proxy to relay through' : 'its proxies did not get through to it'

    if (!this.registered) {
      if (this.direct.length > 0) {
        return new PeerUnreachableError('no-answer', 'the peer was found, but did not answer')
      }

      return answered
        ? new PeerUnreachableError('not-registered', 'no node knows the peer; is it running, and in this network?')
        : new PeerUnreachableError('offline', 'no node answers us, so there is nobody to ask for the peer; check the bootstrap address')
    }

    if (failure === 'silent' && this.sharesFamily) {
      return new PeerUnreachableError('rendezvous-silent', 'the peer is registered, but no rendezvous got an answer from it; it may have just gone')
    }

    return failure !== 'missed'
      ? new PeerUnreachableError('no-proxy', `no direct path can join these two networks, and ${relay}`)
      : new PeerUnreachableError('punch-failed', `no packet crossed the NATs, and ${relay}`)
  }
}
