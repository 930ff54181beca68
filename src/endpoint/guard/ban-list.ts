import { Hook, RecentMap } from '../../base/index.ts'
import type { Counters } from '../../base/index.ts'
import type { NodeId } from '../../wire/index.ts'
import type { Context } from '../context.ts'
import type { MessageSource } from '../rpc/interface.ts'

const MAX_OFFENDERS = 8192

export interface BanPolicy {
  readonly banThreshold: number
  readonly banDuration: number
}

/**
 * Bans IDs, never addresses: many honest nodes can share one carrier NAT
 */
export class BanList {
  readonly onBan = new Hook<[id: NodeId]>()
  private readonly context: Context
  private readonly policy: BanPolicy
  private readonly offenders = new RecentMap<NodeId, { offences: number, until: number }>(MAX_OFFENDERS)
  private readonly counters: Counters<'offences' | 'bans'>

  constructor (context: Context, policy: BanPolicy) {
    this.context = context
    this.policy = policy
    this.counters = context.stats.counters('misbehaviour', 'Proven offences, and the bans that they led to', ['offences', 'bans'])
  }

  has (id: NodeId): boolean {
    return this.offencesOf(id) >= this.policy.banThreshold
  }

  /**
   * Counts an offence, but only if the message that shows it is fresh
   */
  report ({ id, fresh }: MessageSource, reason: string): void {
    if (!fresh || this.has(id)) {
      return
    }

    this.counters.offences++
    this.context.log('offence by %p: %s', id, reason)
    this.offenders.set(id, { offences: this.offencesOf(id) + 1, until: this.context.clock.now() + this.policy.banDuration })

    if (this.has(id)) {
      this.counters.bans++
      this.context.log('banned %p for %d s', id, this.policy.banDuration / 1000)
      this.onBan.emit(id)
    }
  }

  private offencesOf (id: NodeId): number {
    const offender = this.offenders.get(id)

    return offender != null && this.context.clock.now() < offender.until ? offender.offences : 0
  }
}
