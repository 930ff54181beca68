import { expect } from 'aegir/chai'
import { drawPlan } from './draw/plan.ts'
import { Summary, describeFailure } from './report.ts'
import { run } from './run.ts'
import { loadVersion } from './version.ts'
import type { Rule } from './checks/rules.ts'
import type { Version } from './version.ts'

// small networks in which, between them, every rule applies; `npm run fuzz` runs as many as asked
const SEEDS = [71, 91, 8, 17, 18]
const SMALL_SEED = 13

const present = await loadVersion()

/**
 * The present code, with one method of one service replaced on every node
 */
function sabotaged (service: string, method: string, replace: (original: (...args: any[]) => Promise<any>) => unknown): Version {
  return {
    ...present,
    async startServices (...args) {
      const node = await present.startServices<any>(...args)
      const target = node.services[service]
      target[method] = replace(target[method].bind(target))

      return node
    }
  }
}

function onFirstCall (act: () => unknown): Version {
  let called = false

  return sabotaged('kademlia', 'get', get => async key => {
    if (!called) {
      called = true
      await act()
    }

    return get(key)
  })
}

const LIES: Array<[string, Rule[], () => Version]> = [
  ['altered values', ['authentic'], () => sabotaged('kademlia', 'get', get => async key => (await get(key)).map(entry => ({ ...entry, value: entry.value.subarray(0, -1) })))],
  ['a value left out', ['get-fresh', 'get-whole', 'get-calm', 'kept-calm', 'one-network'], () => sabotaged('kademlia', 'get', get => async key => (await get(key)).slice(1))],
  ['old answers', ['get-not-stale'], () => sabotaged('kademlia', 'get', get => {
    const answers = new Map()

    return async key => answers.get(key) ?? answers.set(key, await get(key)).get(key)
  })],
  ['expired values', ['unexpired'], () => sabotaged('kademlia', 'get', get => async key => (await get(key)).map(entry => ({ ...entry, expires: 0 })))],
  ['a watch that sticks', ['watch-converges', 'watch-prompt'], () => sabotaged('kademlia', 'watch', watch => async function * (...args) {
    let first

    for await (const entries of watch(...args) as any) {
      yield * first == null ? [first = entries.slice(1)] : []
    }
  })],
  ['a watch that flickers', ['watch-steady'], () => sabotaged('kademlia', 'watch', watch => async function * (...args) {
    for await (const entries of watch(...args) as any) {
      yield * [[], entries]
    }
  })],
  ['a wrong count', ['delete-found'], () => sabotaged('kademlia', 'delete', remove => async key => ({ ...await remove(key), removed: 1000 }))],
  ['a stream cut short', ['stream-intact'], () => sabotaged('rdp', 'connect', connect => async (...args) => {
    const stream = await connect(...args)
    const sink = stream.sink.bind(stream)

    return Object.assign(stream, { sink: async ([bytes]) => sink([bytes.subarray(0, -1)]) })
  })],
  ['a stranger in a topic', ['topic-bounded', 'topic-connected'], () => sabotaged('topicDiscovery', 'getPeers', () => () => ['a stranger'])],
  ['a call that never ends', ['no-hang'], () => onFirstCall(async () => new Promise(() => {}))],
  ['an undocumented error', ['true-error', 'available'], () => onFirstCall(() => { throw new TypeError('broken') })]
]

describe('the fault simulator', () => {
  it(`finds no rule broken, and applies every one (seeds ${SEEDS.join(', ')})`, async () => {
    const summary = new Summary()

    for (const seed of SEEDS) {
      const outcome = await run(present, drawPlan(seed))

      expect(outcome.violations.length, describeFailure(outcome)).to.equal(0)
      summary.add(outcome)
    }

    expect([...summary.rules].filter(([, { checks }]) => checks === 0).map(([rule]) => rule)).to.deep.equal([])
  })

  it('replays a seed exactly', async () => {
    const play = async (only?: number[]): Promise<{ fingerprint: string, log: string[] }> => {
      const log: string[] = []
      const { fingerprint } = await run(present, drawPlan(SEEDS[0], only), line => log.push(line))

      return { fingerprint, log }
    }
    const first = await play()

    expect(await play()).to.deep.equal(first)
    expect((await play([0])).fingerprint).to.not.equal(first.fingerprint)
  })

  for (const [lie, rules, version] of LIES) {
    it(`catches ${lie}`, async () => {
      const plan = drawPlan(SMALL_SEED, [])

      // a topic's own gets would meet the lies that are meant for the workload's
      const outcome = await run(version(), rules.includes('topic-connected') ? plan : { ...plan, topic: [] })

      expect(outcome.violations.map(({ rule }) => rule)).to.include.members(rules)
      expect(describeFailure(outcome)).to.include(`seed ${SMALL_SEED}`).and.include(`broke ${rules[0]}`)
    })
  }
})
