import { TokenBucket } from '../../base/index.ts'
import type { Clock } from '../../base/index.ts'
import type { Output } from '../output.ts'
import type { PeerId } from '@libp2p/interface'

const RATE = { perSecond: 0.2, burst: 10 }

/**
 * Reports what others can cause at will, at a rate that cannot fill a log. Each line has the count so far.
 */
export class Incidents {
  private readonly clock: Clock
  private readonly output: Output
  private readonly refusals: { total: number, lines: TokenBucket }
  private readonly failures: { total: number, lines: TokenBucket }

  constructor (clock: Clock, output: Output) {
    this.clock = clock
    this.output = output
    this.refusals = { total: 0, lines: new TokenBucket(RATE, clock.now()) }
    this.failures = { total: 0, lines: new TokenBucket(RATE, clock.now()) }
  }

  readonly refused = (from: PeerId, reason: string): void => {
    const total = ++this.refusals.total

    if (this.refusals.lines.take(this.clock.now())) {
      this.output.note({ event: 'refused', peerId: from.toString(), reason, total }, `refused ${from.toString()}: ${reason}${soFar(total)}`)
    }
  }

  /**
   * A connection could not be carried
   */
  readonly failed = ({ name, message }: Error): void => {
    const total = ++this.failures.total

    if (this.failures.lines.take(this.clock.now())) {
      this.output.note({ event: 'warning', name, message, total }, `tesseras: warning: a connection failed: ${message}${soFar(total)}`)
    }
  }
}

function soFar (total: number): string {
  return total === 1 ? '' : ` (${total} so far)`
}
