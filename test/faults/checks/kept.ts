import { SECOND } from '../draw/chance.ts'
import { KEPT_RECOVERY, VISIBLE } from '../model/reading.ts'
import { checkedGet } from './records.ts'
import type { Fault } from '../draw/schedule.ts'
import type { Simulation } from '../simulation.ts'
import type { Member } from '../world/member.ts'

/**
 * How long a renewal may take to fail
 */
const PATIENCE = 45 * SECOND

function backlogOf ({ life }: Member): number | undefined {
  return life?.udpEndpoint.getStats().records.backlog
}

/**
 * Call it as a fault begins, and its result just before the fault ends. An outage is one run of failed renewals.
 */
export function watchWarnings (simulation: Simulation, fault: Fault): () => void {
  const { history, conditions, verdicts } = simulation
  const member = simulation.members[fault.nodes[0]]
  const { life } = member
  const [before, wasFailing] = [life?.renewalWarnings ?? 0, (backlogOf(member) ?? 0) > 0]

  return () => {
    const fellDue = history.writes.some(write => write.member === member && history.isKept(write) && write.isAcknowledgedBefore(fault.at) && 0.6 * (write.put?.ttl ?? 0) + PATIENCE < fault.until - fault.at)
    const ranThroughout = conditions.faultsSince(fault.at, member).every(({ kind }) => kind === 'outage' || !VISIBLE.includes(kind))

    if (fault.kind === 'outage' && life != null && member.life === life && fellDue && ranThroughout && (life.hasMet || member.bootstrap.length > 0)) {
      const [warnings, backlog] = [life.renewalWarnings - before, backlogOf(member)]

      verdicts.check('kept-warning', (warnings === 1 || (wasFailing && warnings === 0)) && (backlog ?? 0) > 0, () => `${member} could not renew, and gave ${warnings} warnings and a backlog of ${backlog}`)
    }
  }
}

/**
 * Reads some of a publisher's kept values at the moment when they must be back
 */
export async function readKeptAfter (simulation: Simulation, fault: Fault): Promise<void> {
  const { history, members, chance } = simulation

  if (!VISIBLE.includes(fault.kind)) {
    return
  }

  await simulation.until(fault.until + KEPT_RECOVERY)
  await Promise.all(chance.sample(history.writes.filter(write => fault.nodes.includes(write.member.index) && history.isKept(write)), 5).map(async ({ key, member }) => {
    const reader = chance.pick(members.filter(other => other !== member))

    return reader.awake == null ? undefined : checkedGet(simulation, reader, reader.awake, key)
  }))
}
