import { Ceiling } from './ceiling.ts'
import { InflightLimit } from './inflight-limit.ts'
import { PathModel } from './path-model.ts'
import type { CongestionAck, CongestionController, CongestionLoss } from './interface.ts'

const INITIAL_WINDOW = 24 * 1024
const MIN_SEGMENTS = 4

/**
 * The window, in round trips. Only startup fills it when alone, and must queue less than one.
 */
const WINDOW_GAIN = { startup: 1.75, steady: 1.5 }

const STARTUP_GAIN = 2.77
const PROBE_GAIN = 1.25
const CRUISE_ROUNDS = 6
const RTT_PROBE_TIME = 200

type Phase = 'startup' | 'drain' | 'cruise' | 'probe' | 'yield'

/**
 * The default controller. Like BBR it paces at the measured bandwidth, probing
 * now and then for more, so random loss does not slow it and alone it keeps
 * the queue short. Its `InflightLimit` makes it give way when a queue overflows,
 * and its `Ceiling` when a bottleneck drops without one.
 */
export class ModelBasedController implements CongestionController {
  window = INITIAL_WINDOW
  pacingRate: number

  private readonly path: PathModel
  private readonly inflightLimit = new InflightLimit()
  private readonly ceiling = new Ceiling()
  private phase: Phase = 'startup'
  private rounds = 0
  private roundStartedAt = -Infinity

  /**
   * The bandwidth that startup or a probe has to beat
   */
  private toBeat = 0

  /**
   * While we hold back to see the path with no queue: the least round trip seen, and when to go on
   */
  private rttProbe?: { min: number, until: number }

  constructor (rtt: number) {
    this.path = new PathModel(rtt)
    this.pacingRate = STARTUP_GAIN * INITIAL_WINDOW / Math.max(rtt, 0.1)
  }

  onLoss (loss: CongestionLoss): void {
    this.path.onLoss(loss.bytes)
    this.ceiling.onLoss(loss)

    // startup ends by itself within a few rounds, and a cut now would leave a newcomer with next to nothing
    if (this.phase !== 'startup') {
      this.inflightLimit.onLoss(loss, this.path)
    }
  }

  onAck (ack: CongestionAck): void {
    const { path, ceiling } = this
    const least = MIN_SEGMENTS * ack.segmentSize

    // what we deliver while we hold back says nothing of what the path could
    path.onAck(this.rttProbe === undefined && !ceiling.onTrial ? ack : { ...ack, appLimited: true })
    ceiling.onAck(ack, path, ack.appLimited || this.rttProbe !== undefined || this.inflightLimit.bytes <= this.window)
    path.aggregation.onAck(ack, path.bandwidth, this.window)
    this.refreshMinRtt(ack, least)

    if (ack.endsRound && this.rttProbe === undefined) {
      this.inflightLimit.onRound(ack, path, this.wantedWindow(least))
      this.endRound(ack)
    }

    const drained = ack.inFlight <= path.bdp(1)

    if (this.phase === 'drain' && drained) {
      this.enter('cruise')
    }

    const rate = Math.max(this.pacingGain(drained) * path.bandwidth, least / Math.max(path.minRtt, 1) / 2)

    // early samples are too few to slow down for
    this.pacingRate = Math.min(ceiling.limits.rate, this.phase === 'startup' ? Math.max(this.pacingRate, rate) : rate)

    // a short path's window leaves in one burst, so after a cut it grows back no faster than in slow start
    const grown = path.isShort ? this.window + ack.bytes : Infinity
    this.window = Math.max(least, Math.min(this.wantedWindow(least), this.inflightLimit.bytes, grown))

    // the last segment may overstep a window, and must not overstep the ceiling
    this.window = Math.min(this.window, Math.max(least / 2, ceiling.limits.window - ack.segmentSize))
  }

  private wantedWindow (least: number): number {
    const { path } = this

    if (this.rttProbe !== undefined) {
      return path.bdp(1) / 2
    }

    // a short path's window leaves in one burst, so its repairs would all meet what it met
    if (path.isShort && path.isFlooded(least / MIN_SEGMENTS)) {
      return INITIAL_WINDOW
    }

    if (this.phase === 'startup') {
      return Math.max(INITIAL_WINDOW, path.bdp(WINDOW_GAIN.startup) + least)
    }

    // against a flow that keeps a deep queue full, a window sized for the empty path would starve
    if (this.inflightLimit.bytes < Infinity && path.queueing) {
      return Infinity
    }

    // the root gives a slower flow more headroom for its size, which is what draws two of ours level
    return path.bdp(WINDOW_GAIN.steady) + Math.max(2 * Math.sqrt(least * path.bdp(1)), path.aggregation.bytes)
  }

  private pacingGain (drained: boolean): number {
    switch (this.phase) {
      case 'startup': return STARTUP_GAIN
      case 'drain': return 0.5
      // on a noisy link, a probe finds nothing unless it also makes up for what is lost
      case 'probe': return PROBE_GAIN / (1 - Math.min(this.path.lossRate, 0.25))
      case 'yield': return drained ? 1 : 0.75
      default: return 1
    }
  }

  private enter (phase: Phase): void {
    this.phase = phase
    this.rounds = 0
  }

  private endRound (ack: CongestionAck): void {
    const { bandwidth, aggregation } = this.path

    // between two bunches of acknowledgements, a round trip is too short to show what a change of pace has done
    if ((ack.now - this.roundStartedAt) * bandwidth < aggregation.bytes) {
      return
    }

    this.roundStartedAt = ack.now
    this.rounds++

    if (this.phase === 'startup') {
      this.endStartupRound(ack)
    } else if (this.phase === 'probe') {
      this.enter('yield')
    } else if (this.phase === 'yield' ? bandwidth > this.toBeat && !this.path.queueing : this.rounds >= CRUISE_ROUNDS) {
      // a probe that found spare room is followed by another at once
      this.toBeat = bandwidth * (1 + PROBE_GAIN) / 2
      this.enter('probe')
    } else if (this.phase === 'yield') {
      this.enter('cruise')
    }
  }

  private endStartupRound (ack: CongestionAck): void {
    const { path } = this

    if (path.bandwidth >= this.toBeat) {
      this.toBeat = path.bandwidth * PROBE_GAIN
      this.rounds = 0
    } else if (ack.appLimited) {
      this.rounds--
    }

    if (this.rounds >= 3 || path.overrun) {
      this.enter('drain')
    }
  }

  private refreshMinRtt (ack: CongestionAck, least: number): void {
    const { path, rttProbe } = this

    if (ack.rtt === undefined) {
      return
    }

    if (rttProbe !== undefined) {
      rttProbe.min = Math.min(rttProbe.min, ack.rtt)

      if (ack.inFlight <= Math.max(this.window, least)) {
        rttProbe.until = Math.min(rttProbe.until, ack.now + Math.max(RTT_PROBE_TIME, path.minRtt))
      }

      if (ack.now >= rttProbe.until) {
        path.setMinRtt(rttProbe.min, ack.now)
        this.rttProbe = undefined
      }
    } else if (path.isMinRttStale(ack.now)) {
      path.forgetCalm()

      if (ack.appLimited) {
        // we are not the cause of any queue, so there is nothing to drain
        path.setMinRtt(ack.rtt, ack.now)
      } else {
        this.rttProbe = { min: ack.rtt, until: Infinity }
      }
    }
  }
}
