import { createHash } from 'node:crypto'
import { callAfterChange } from './checks/change.ts'
import { readKeptAfter, watchWarnings } from './checks/kept.ts'
import { checkedGet, checkedWrite } from './checks/records.ts'
import { checkRecovery } from './checks/recovery.ts'
import { checkedDial } from './checks/streams.ts'
import { Meeting } from './checks/topics.ts'
import { Watcher } from './checks/watches.ts'
import { MINUTE, SECOND } from './draw/chance.ts'
import { describeFault } from './draw/plan.ts'
import { Simulation } from './simulation.ts'
import type { Rule, Violation } from './checks/rules.ts'
import type { Plan } from './draw/plan.ts'
import type { Fault } from './draw/schedule.ts'
import type { Step } from './draw/workload.ts'
import type { Version } from './version.ts'

/**
 * How long the checks after recovery may take before one of their calls counts as hung
 */
const CHECKING_TIME = 20 * MINUTE

export interface Outcome {
  plan: Plan
  violations: Violation[]
  applied: Map<Rule, number>

  /**
   * A hash of every packet and its time, which is equal only for an exact replay
   */
  fingerprint: string
}

async function perform (simulation: Simulation, step: Step): Promise<unknown> {
  await simulation.until(step.at)
  const member = simulation.members[step.node]
  const life = member.awake

  if (life == null) {
    return
  }

  switch (step.kind) {
    case 'get': return checkedGet(simulation, member, life, step.key)
    case 'put': return checkedWrite(simulation, member, life, step.key, step)
    case 'delete': return checkedWrite(simulation, member, life, step.key)
    case 'dial': return checkedDial(simulation, member, life, simulation.members[step.to])
    default: return checkedDial(simulation, member, life, simulation.members[step.to], step.size)
  }
}

async function inflict (simulation: Simulation, fault: Fault): Promise<void> {
  await simulation.until(fault.at)
  simulation.log(`begins: ${describeFault(fault)}`)
  const checkWarnings = watchWarnings(simulation, fault)
  const end = await simulation.faults.begin(fault)

  await simulation.until(fault.until)
  checkWarnings()
  simulation.log(`ends: ${describeFault(fault)}`)
  await end()
  await Promise.all([readKeptAfter(simulation, fault), callAfterChange(simulation, fault)])
}

async function play (simulation: Simulation, crash: (err: unknown) => void): Promise<void> {
  const { plan, members, cluster, conditions, verdicts, now } = simulation
  const faults = [...plan.faults.values()]
  const late = faults.flatMap(({ kind, nodes }) => kind === 'late-start' ? nodes : [])
  const gap = Math.min(SECOND, 50 * SECOND / members.length)

  // none of these is awaited, since a call on a killed node never ends
  members.filter(({ index }) => !late.includes(index)).forEach(member => { simulation.until(now + member.index * gap).then(async () => cluster.start(member)).catch(crash) })
  faults.forEach(fault => { inflict(simulation, fault).catch(crash) })
  plan.steps.forEach(step => { perform(simulation, step).catch(crash) })
  const watchers = plan.watches.map(watch => new Watcher(simulation, watch, crash))
  const meeting = new Meeting(simulation, plan.topic, crash)

  await simulation.until(Math.max(plan.duration + 10 * SECOND, ...faults.map(({ until }) => until + conditions.recovery + 1)))
  members.forEach(member => { verdicts.check('no-crash', member.life != null, () => `${member} did not start`) })
  await Promise.race([checkRecovery(simulation, watchers, meeting), simulation.until(simulation.now + CHECKING_TIME)])

  for (const { member, life, what } of simulation.pending) {
    verdicts.check('no-hang', life == null || member.life !== life, () => `${what} never ended`)
  }
}

/**
 * Plays a plan to its end, whatever breaks on the way
 */
export async function run (version: Version, plan: Plan, print?: (line: string) => void): Promise<Outcome> {
  const simulation = new Simulation(version, plan, print)
  const { network, verdicts } = simulation
  const packets = createHash('sha1')
  const crash = (err: any): void => { verdicts.check('no-crash', false, () => err?.stack ?? String(err)) }

  network.tap(({ data, sentAt }) => packets.update(data).update(String(sentAt)))
  process.on('unhandledRejection', crash)

  try {
    await network.run(play(simulation, crash), { limit: Number.MAX_SAFE_INTEGER }).catch(crash)
  } finally {
    process.off('unhandledRejection', crash)
  }

  return { plan, violations: verdicts.violations, applied: verdicts.applied, fingerprint: packets.digest('hex') }
}
