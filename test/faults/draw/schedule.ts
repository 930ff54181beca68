import { HOUR, MINUTE, SECOND } from './chance.ts'
import type { Chance } from './chance.ts'
import type { NetworkPlan } from './network.ts'
import type { NatKind } from '../../../src/testing/index.ts'

type Detail =
  { kind: 'partition' | 'outage' | 'sleep' | 'late-start' | 'failing-writes' | 'no-descriptors' | 'new-address' | 'bursts' } |
  { kind: 'one-way-loss', to: number[], share: number } |
  { kind: 'restart', how: 'kill' | 'stop', loses: 'nothing' | 'data' | 'data and identity' } |
  { kind: 'clock-step', by: number } |
  { kind: 'delay', extra: number } |
  { kind: 'bandwidth' | 'policer', bits: number } |
  { kind: 'move', to: 'public' | NatKind } |
  { kind: 'forgetful-nat', how: 'reboot' | 'renumber' | 'short-timeout' }

export type Fault = Detail & { at: number, until: number, nodes: number[] }
export type FaultKind = Fault['kind']

const KINDS: FaultKind[] = ['partition', 'one-way-loss', 'outage', 'restart', 'restart', 'late-start', 'sleep', 'clock-step', 'delay', 'bandwidth', 'move', 'forgetful-nat', 'failing-writes', 'no-descriptors', 'new-address', 'policer', 'bursts']

/**
 * A host cannot have two faults of one of these sets at once
 */
const EXCLUSIVE: FaultKind[][] = [['restart', 'sleep', 'late-start'], ['restart', 'late-start', 'no-descriptors'], ['move', 'new-address'], ['clock-step'], ['forgetful-nat']]

function clash (a: Fault, b: Fault): boolean {
  return a.at <= b.until + SECOND && b.at <= a.until + SECOND && a.nodes.some(node => b.nodes.includes(node)) && EXCLUSIVE.some(kinds => kinds.includes(a.kind) && kinds.includes(b.kind))
}

export function drawSchedule (chance: Chance, network: NetworkPlan, writers: number[], duration: number): Fault[] {
  const everyone = network.nodes.map((_, index) => index)
  const mobile = everyone.slice(network.bootstrap)
  const one = (): number[] => [chance.pick(chance.weighted([[4, writers], [2, [0]], [4, everyone]]))]
  const some = (): number[] => chance.sample(everyone, Math.ceil(everyone.length * chance.pick([0.2, 0.5, 0.5])))
  const oneOrSome = (): number[] => chance.odds(0.7) ? one() : some()

  const draw = (kind: FaultKind): Fault => {
    const at = chance.between(5 * SECOND, duration - 10 * SECOND)
    const span = { at, until: Math.min(duration, at + chance.between(...chance.pick<[number, number]>([[1, 15], [15, 90], [90, 400]])) * SECOND) }

    switch (kind) {
      case 'partition': return { kind, ...span, nodes: some() }
      case 'one-way-loss': return { kind, ...span, ...chance.pick([{ nodes: one(), to: some() }, { nodes: some(), to: one() }, { nodes: some(), to: everyone }]), share: chance.pick([0.1, 0.4, 1, 1]) }
      case 'restart': return { kind, ...span, nodes: oneOrSome(), how: chance.pick(['kill', 'stop']), loses: chance.pick(['nothing', 'nothing', 'data', 'data and identity']) }
      case 'late-start': return { kind, at: 0, until: at, nodes: chance.odds(0.2) ? [0] : chance.sample(mobile, Math.ceil(mobile.length / 4)) }
      case 'clock-step': return { kind, ...span, nodes: one(), by: chance.pick([-1, 1]) * chance.pick([30 * SECOND, 3 * MINUTE, 10 * MINUTE, 2 * HOUR]) }
      case 'delay': return { kind, ...span, nodes: oneOrSome(), extra: chance.pick([30, 150, 700, 1800]) }
      case 'bandwidth': return { kind, ...span, nodes: oneOrSome(), bits: chance.pick([64_000, 64_000, 256_000, 2_000_000]) }
      case 'policer': return { kind, ...span, nodes: oneOrSome(), bits: chance.pick([256_000, 2_000_000]) }
      case 'move': return { kind, at, until: at, nodes: chance.sample(mobile, 1), to: chance.pick(['public', 'port-restricted', 'symmetric']) }
      case 'forgetful-nat': return { kind, ...span, nodes: chance.sample(everyone.slice(network.servers), 3), how: chance.pick(['reboot', 'renumber', 'short-timeout']) }
      // long enough, often, for a renewal to fall due
      case 'outage': return { kind, at, until: Math.min(duration, at + 3 * (span.until - at)), nodes: chance.odds(0.7) ? [chance.pick(writers)] : one() }
      default: return { kind, ...span, nodes: oneOrSome() }
    }
  }

  // a few kinds at a time go deeper than all at once, where one fault hides another
  const kinds = chance.sample(KINDS, chance.pick([1, 2, 3, 5, KINDS.length]))
  const faults: Fault[] = []

  for (let left = chance.pick([1, 2, 4, 6, 9, 14]); left > 0; left--) {
    const fault = draw(chance.pick(kinds))

    if (fault.nodes.length > 0 && !faults.some(other => clash(fault, other))) {
      faults.push(fault)
    }
  }

  return faults.sort((a, b) => a.at - b.at)
}
