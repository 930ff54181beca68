import { RecentMap, RttEstimator } from '../base/index.ts'
import type { Clock, RttTuning } from '../base/index.ts'
import type { NodeId } from '../wire/index.ts'

const MAX_PEERS = 4096
const INITIAL_TIMEOUT = 500
const TUNING: RttTuning = { firstVariation: 3 / 16, minSlack: () => 15 }

/**
 * The usual waits have room for a round trip up to this. A slow one is any that is longer.
 */
const SLOW = 500

/**
 * However late an answer, it stretches the waits no further than a round trip of this would
 */
const MAX_ROUND_TRIP = 5_000

interface PeerTiming {
  readonly estimator: RttEstimator

  /**
   * Exchanges that timed out since the last sample
   */
  timeouts: number

  /**
   * When an answer was first overdue since the last sample
   */
  silentSince?: number
}

function ifSlow (rtt: number): number {
  return rtt > SLOW ? Math.min(rtt, MAX_ROUND_TRIP) : 0
}

/**
 * What requests, handshakes and challenges have measured, and how long the next of them should wait (RFC 6298)
 */
export class RoundTrips {
  private readonly clock: Clock
  private readonly peers = new RecentMap<NodeId, PeerTiming>(MAX_PEERS)
  private overall?: RttEstimator
  private latest?: { peer: NodeId, sample: number }

  /**
   * The latest sample from another peer than that of `latest`
   */
  private previous = Infinity
  private quickAt = -Infinity

  /**
   * The first peer whose answer has been overdue since the last sample, and when a second was too
   */
  private silence?: { readonly peer: NodeId, since?: number }

  constructor (clock: Clock) {
    this.clock = clock
  }

  /**
   * The round trip of our own link if that is slow, and otherwise 0. A slow link outdates the
   * estimates of all peers at once. It shows as two slow peers in a row, with no quick answer meanwhile.
   */
  get slowLink (): number {
    return ifSlow(Math.min(this.latest?.sample ?? 0, this.previous))
  }

  /**
   * `sample` must not be ambiguous: it is known which transmission was answered (Karn's rule)
   */
  add (peer: NodeId, sample: number): void {
    const now = this.clock.now()
    const timing = this.peers.obtain(peer, () => ({ estimator: new RttEstimator(sample, TUNING), timeouts: 0, silentSince: undefined }))

    this.silence = undefined
    timing.timeouts = 0
    timing.silentSince = undefined
    timing.estimator.update(sample)
    this.overall ??= new RttEstimator(sample, TUNING)
    this.overall.update(sample)

    if (sample <= SLOW) {
      this.quickAt = now
    } else if (this.quickAt > now - sample) {
      return
    }

    this.previous = this.latest == null || this.latest.peer === peer ? this.previous : this.latest.sample
    this.latest = { peer, sample }
  }

  overdue (peer: NodeId): void {
    const timing = this.peers.get(peer)
    this.silence ??= { peer }

    if (timing != null) {
      timing.silentSince ??= this.clock.now()
    }

    if (this.silence.peer !== peer) {
      this.silence.since ??= this.clock.now()
    }
  }

  /**
   * When nobody answers, a link may have become slow and not dead. Until this time, once for
   * each such silence, no request is given up. With a `sole` peer, its own silence is enough.
   */
  patientUntil (sole?: NodeId): number {
    return (this.timingOf(sole)?.silentSince ?? this.silence?.since ?? -Infinity) + MAX_ROUND_TRIP
  }

  /**
   * Backs the peer's time-out off until its next sample, as in RFC 6298, 5.5
   */
  timedOut (peer: NodeId): void {
    const timing = this.peers.get(peer)

    if (timing != null) {
      timing.timeouts++
    }
  }

  /**
   * When an answer is overdue: by the peer's own round trips, or by everyone's for a stranger
   */
  overdueAfter (peer?: NodeId): number {
    return Math.max((this.timingOf(peer)?.estimator ?? this.overall)?.timeout ?? INITIAL_TIMEOUT, 1.25 * this.slowLink)
  }

  /**
   * When to send again. It has no bound of its own.
   */
  timeoutFor (peer?: NodeId): number {
    return this.overdueAfter(peer) * 2 ** (this.timingOf(peer)?.timeouts ?? 0)
  }

  /**
   * The round trip to a peer if that, or `path`, or our own link is slow, and otherwise 0
   */
  slowTo (peer?: NodeId, path = 0): number {
    return Math.max(this.slowLink, ifSlow(path), ifSlow(this.timingOf(peer)?.estimator.latest ?? 0))
  }

  private timingOf (peer?: NodeId): PeerTiming | undefined {
    return peer == null ? undefined : this.peers.get(peer)
  }
}
