import { HOUR, MINUTE, SECOND } from './chance.ts'
import type { Chance } from './chance.ts'
import type { NetworkPlan } from './network.ts'

export interface PutPlan {
  size: number
  ttl: number
  unique: boolean
  keep: boolean
}

export type Action =
  { kind: 'put', key: string } & PutPlan |
  { kind: 'get' | 'delete', key: string } |
  { kind: 'dial', to: number } |
  { kind: 'stream', to: number, size: number }

export type Step = Action & { at: number, node: number }

export interface Workload {
  /**
   * The few nodes that write, so that their writes meet, and faults can find them
   */
  writers: number[]
  steps: Step[]
}

export function drawWorkload (chance: Chance, network: NetworkPlan, duration: number): Workload {
  const everyone = network.nodes.map((_, index) => index)
  const writers = chance.sample(everyone, chance.between(1, 4))
  const keys = Array.from({ length: chance.between(1, 5) }, (_, index) => `key ${index}`)
  const [large, kept, unique] = [chance.pick([0, 0.2, 0.7]), chance.pick([0, 0.3, 0.8]), chance.pick([0.1, 0.5, 1])]
  const steps: Step[] = []

  const put = (key: string): Action & PutPlan => ({
    kind: 'put',
    key,
    size: chance.odds(large) ? chance.pick([1000, 3000, 3000, 12_000, 60_000]) : chance.between(8, 600),
    ttl: chance.pick([MINUTE, 2 * MINUTE, 5 * MINUTE, HOUR, 4 * HOUR]),
    unique: chance.odds(unique),
    keep: chance.odds(kept)
  })

  const moves: Array<[number, (at: number) => void]> = [
    [20, at => steps.push({ at, node: chance.pick(writers), ...put(chance.pick(keys)) })],
    [50, at => steps.push({ at, node: chance.pick(everyone), kind: 'get', key: chance.pick(keys) })],
    [chance.pick([1, 6]), at => steps.push({ at, node: chance.pick(writers), kind: 'delete', key: chance.pick(keys) })],
    [6, at => {
      const [node, to] = chance.sample(everyone, 2)
      steps.push(chance.odds(0.5) ? { at, node, kind: 'dial', to } : { at, node, kind: 'stream', to, size: chance.pick([10, 5000, 150_000]) })
    }],
    // a write, and reads on its heels
    [6, at => {
      const key = chance.pick(keys)
      steps.push({ at, node: chance.pick(writers), ...put(key) })
      chance.sample(everyone, 3).forEach(node => steps.push({ at: at + chance.between(0, 5 * SECOND), node, kind: 'get', key }))
    }],
    // overlapping writes by one node
    [2, at => {
      const [node, key] = [chance.pick(writers), chance.pick(keys)]
      steps.push({ at, node, ...put(key) }, { at, node, ...chance.odds(0.3) ? { kind: 'delete', key } : put(key) }, { at, node, ...put(key) })
    }],
    // a crowd on one key
    [1, at => {
      const key = chance.pick(keys)
      chance.sample(everyone, 30).forEach(node => steps.push({ at, node, kind: 'get', key }))
    }],
    // a burst of keys, read back in a burst
    [chance.pick([0, 0, 1]), at => {
      const [node, reader, like, later] = [chance.pick(writers), chance.pick(everyone), put(''), chance.between(at, duration)]

      for (let left = chance.pick([10, 20, 50]); left > 0; left--) {
        const key = `burst ${at} ${left}`
        steps.push({ ...like, at, node, key, size: Math.min(like.size, 3000), ttl: Math.max(like.ttl, 5 * MINUTE) }, { at: later, node: reader, kind: 'get', key })
      }
    }]
  ]

  // these keys are written once, so that a kept value lives to meet the faults
  writers.forEach(node => steps.push({ at: 0, node, ...put(`own ${node}`), keep: true }))
  keys.forEach(key => steps.push({ at: 0, node: chance.pick(writers), ...put(key) }))

  for (let left = chance.between(40, 120); left > 0; left--) {
    chance.weighted(moves)(chance.between(0, duration))
  }

  return { writers, steps: steps.sort((a, b) => a.at - b.at) }
}

export interface WatchPlan {
  at: number
  node: number
  key: string
}

/**
 * A few watches, of keys as often as they are written, and as often by the writers, whom faults seek out, as by others
 */
export function drawWatches (chance: Chance, network: NetworkPlan, { writers, steps }: Workload, duration: number): WatchPlan[] {
  const keys = steps.flatMap(step => step.kind === 'put' && !step.key.startsWith('burst') ? step.key : [])

  return Array.from({ length: chance.between(1, 4) }, () => ({
    at: chance.odds(0.5) ? 0 : chance.between(0, duration),
    node: chance.odds(0.5) ? chance.pick(writers) : chance.between(0, network.nodes.length - 1),
    key: chance.pick(keys)
  }))
}

export interface MembershipPlan {
  at: number
  node: number
  joins: boolean
}

/**
 * A topic for the writers, whom faults seek out, and some others. They share an address family, as only then can each call each.
 */
export function drawTopic (chance: Chance, { nodes }: NetworkPlan, { writers }: Workload, duration: number): MembershipPlan[] {
  // its links keep channels open, and so would hide what becomes of idle ones
  if (!chance.odds(0.5)) {
    return []
  }

  const family = chance.pick(nodes[writers[0]].families)
  const members = new Set([...writers, ...chance.sample([...nodes.keys()], chance.pick([2, 2, 6, 12, 40]))])

  return [...members].filter(node => nodes[node].families.includes(family)).flatMap(node => {
    const at = chance.odds(0.6) ? 0 : chance.between(0, duration - MINUTE)

    return [{ at, node, joins: true }, ...chance.odds(0.2) ? [{ at: chance.between(at, duration - MINUTE), node, joins: false }] : []]
  })
}
