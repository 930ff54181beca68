import { Chance, MINUTE, SECOND } from './chance.ts'
import { drawNetwork } from './network.ts'
import { drawSchedule } from './schedule.ts'
import { drawTopic, drawWatches, drawWorkload } from './workload.ts'
import type { NetworkPlan } from './network.ts'
import type { Fault } from './schedule.ts'
import type { MembershipPlan, WatchPlan, Workload } from './workload.ts'

/**
 * All that a seed decides. Times are in ms from the start of the workload.
 */
export interface Plan extends Workload {
  seed: number
  network: NetworkPlan
  duration: number
  watches: WatchPlan[]
  topic: MembershipPlan[]

  /**
   * By their numbers in the whole schedule
   */
  faults: Map<number, Fault>
}

/**
 * `only` leaves out all other faults, and changes nothing else
 */
export function drawPlan (seed: number, only?: number[]): Plan {
  const network = drawNetwork(new Chance(seed, 'network'), new Chance(seed, 'hosts'))
  const duration = new Chance(seed, 'duration').between(3, 10) * MINUTE
  const workload = drawWorkload(new Chance(seed, 'workload'), network, duration)
  const faults = drawSchedule(new Chance(seed, 'faults'), network, workload.writers, duration)
  const watches = drawWatches(new Chance(seed, 'watches'), network, workload, duration)
  const topic = drawTopic(new Chance(seed, 'topics'), network, workload, duration)

  return { seed, network, duration, ...workload, watches, topic, faults: new Map([...faults.entries()].filter(([number]) => only?.includes(number) ?? true)) }
}

export function seconds (time: number): string {
  return `${(time / SECOND).toFixed(1)} s`
}

export function describeFault ({ kind, at, until, nodes, ...detail }: Fault): string {
  return [`${seconds(at)} to ${seconds(until)}: ${kind} of ${nodes.join(',')}`, ...Object.entries(detail).map(([name, value]) => `${name} ${String(value)}`)].join('; ')
}

export function describePlan ({ network: { nodes, ...settings }, writers, steps, watches, topic, faults }: Plan): string[] {
  const groups = Map.groupBy(nodes.keys(), index => `${nodes[index].place} IPv${nodes[index].families.join('+')}${nodes[index].quirk == null ? '' : ` with ${nodes[index].quirk}`}`)

  return [
    `${nodes.length} nodes: ${[...groups].map(([name, members]) => `${name} ${members.join(',')}`).join('; ')}`,
    `${JSON.stringify(settings)}; ${steps.length} calls; writers ${writers.join(',')}; watchers ${watches.map(({ node }) => node).join(',')}; in the topic ${[...new Set(topic.map(({ node }) => node))].join(',')}`,
    ...[...faults].map(([number, fault]) => `fault ${number}, ${describeFault(fault)}`)
  ]
}
