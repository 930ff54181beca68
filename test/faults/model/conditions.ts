import { createHash } from 'node:crypto'
import { MINUTE, SECOND } from '../draw/chance.ts'
import type { Family, NetworkPlan } from '../draw/network.ts'
import type { Fault } from '../draw/schedule.ts'
import type { Faults } from '../world/faults.ts'
import type { Member } from '../world/member.ts'

export const REPLICAS = 10
const PER_SUBNET = 2
const PROMPT_ROUND_TRIP = 250
const MAX_ROUND_TRIP = 4 * SECOND
const ADAPTING = 10 * SECOND

/**
 * Up to this many nodes, a network is small
 */
const SMALL = 50

function subnetOf (member: Member, family: Family): string | undefined {
  return member.outsideIp(family)?.split(/[.:]/).slice(0, 3).join()
}

/**
 * What the network is truly like, which no node can know. Each question is about the time from `since` until now.
 */
export class Conditions {
  /**
   * How long after the last fault all must be well
   */
  readonly recovery: number
  private readonly plan: NetworkPlan
  private readonly members: Member[]
  private readonly faults: Faults

  constructor (plan: NetworkPlan, members: Member[], faults: Faults) {
    this.plan = plan
    this.members = members
    this.faults = faults
    this.recovery = (members.length <= SMALL ? 5 : 10) * MINUTE
  }

  faultsSince (since: number, member?: Member): Fault[] {
    return [...this.faults.reach].filter(([fault, { hit, to }]) => fault.until >= since && (member == null || hit.includes(member) || to.includes(member))).map(([fault]) => fault)
  }

  /**
   * Whether the network had recovered by `began`, and has had no fault since
   */
  isCalm (began: number): boolean {
    return this.faultsSince(began - this.recovery).length === 0
  }

  /**
   * Whether nothing has been wrong but longer round trips, none over 4 s, and the last began 10 s before `began`
   */
  isOnlySlow (began: number): boolean {
    const faults = this.faultsSince(began - this.recovery)
    const added = faults.reduce((sum, fault) => sum + (fault.kind === 'delay' ? fault.extra * Math.min(2, fault.nodes.length) : Infinity), 0)

    return 2 * added <= MAX_ROUND_TRIP && faults.every(({ at }) => at <= began - ADAPTING)
  }

  /**
   * Whether both ran, and packets crossed both ways without loss and in good time
   */
  isPrompt (a: Member, b: Member, since: number): boolean {
    let delay = this.plan.delay + this.plan.jitter + a.plan.delay + b.plan.delay

    for (const [fault, { hit, to }] of this.faults.reach) {
      const [hitsA, hitsB] = [hit.includes(a), hit.includes(b)]

      if (fault.until < since || fault.kind === 'failing-writes' || fault.kind === 'clock-step') {
        continue
      }

      if (fault.kind === 'delay') {
        delay += fault.extra * (Number(hitsA) + Number(hitsB))
      } else if (fault.kind === 'one-way-loss') {
        if ((hitsA && to.includes(b)) || (hitsB && to.includes(a))) {
          return false
        }
      } else if (fault.kind === 'partition' ? hitsA !== hitsB : hitsA || hitsB) {
        return false
      }
    }

    return 2 * delay <= PROMPT_ROUND_TRIP
  }

  /**
   * All that may be taken for servers, running or not
   */
  servers (family: Family): Member[] {
    return this.members.filter(member => member.mayServe && member.plan.families.includes(family))
  }

  /**
   * The servers that are among the ten closest to a key both by distance alone,
   * and when those beyond two of a subnet go to the back
   */
  closest (key: string, family: Family): Member[] {
    const target = BigInt(`0x${createHash('sha256').update(key).digest('hex')}`)
    const ranked = this.servers(family).map(member => ({ member, distance: member.id ^ target })).sort((a, b) => a.distance < b.distance ? -1 : 1).map(({ member }) => member)
    const preferred = [...Map.groupBy(ranked, member => subnetOf(member, family)).values()].flatMap(group => group.slice(0, PER_SUBNET))
    const chosen = [...ranked.filter(member => preferred.includes(member)), ...ranked.filter(member => !preferred.includes(member))].slice(0, REPLICAS)

    return ranked.slice(0, REPLICAS).filter(member => chosen.includes(member))
  }
}
