import { SECOND } from '../draw/chance.ts'
import { checkedDial, shareFamily } from './streams.ts'
import type { Fault } from '../draw/schedule.ts'
import type { Simulation } from '../simulation.ts'

const BACK_WITHIN = 5 * SECOND

/**
 * Calls a node soon after it has moved or woken, if nothing else has befallen the network
 */
export async function callAfterChange (simulation: Simulation, fault: Fault): Promise<void> {
  const { members, conditions, verdicts, chance } = simulation
  const callee = members[fault.nodes[0]]

  // a server that sleeps takes the registrations of others with it
  if (fault.kind === 'sleep' ? fault.nodes.some(node => members[node].mayServe) : fault.kind !== 'move') {
    return
  }

  await simulation.until(fault.until + BACK_WITHIN)
  const callers = members.filter(member => !fault.nodes.includes(member.index) && member.awake != null && shareFamily(member, callee))
  const isOnlyFault = (): boolean => conditions.faultsSince(fault.at - conditions.recovery).length === 1
  const caller = callers.length > 0 && isOnlyFault() ? chance.pick(callers) : undefined

  if (caller?.life != null) {
    const error = await checkedDial(simulation, caller, caller.life, callee)

    if (isOnlyFault()) {
      verdicts.check('back-after-change', error == null, () => `${caller} could not call ${callee}: ${error}`)
    }
  }
}
