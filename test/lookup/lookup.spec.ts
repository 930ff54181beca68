/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { expect } from 'aegir/chai'
import { Lookup } from '../../src/lookup/lookup.ts'

const TARGET = '0'.repeat(64)

/**
 * Node `n` lies at distance `n` from the target, in a subnet of its own
 */
const node = (n, host = `198.${n >> 8}.${n & 255}.1`) => ({ id: n.toString(16).padStart(4, '0').padEnd(64, '0'), address: { host, port: 4000 } })
const numberOf = ({ contact }) => parseInt(contact.id.slice(0, 4), 16)
const range = (from, length) => Array.from({ length }, (_, i) => from + i)
const nodes = numbers => numbers.map(n => node(n))

function plan (seeds, changes = {}) {
  return new Lookup({ target: TARGET, seeds: nodes(seeds), count: 4, paths: 2, concurrency: 6, subnetLimit: 2, radius: 0, deadline: 30_000, isSilent: () => false, ...changes })
}

/**
 * Runs in rounds of 100 ms. `names` returns what a contact answers, or nothing if it is dead.
 */
function play (lookup, names) {
  const rounds = []

  for (let now = 0; ; now += 100) {
    const { ask, wakeAt } = lookup.poll(now)

    if (wakeAt == null) {
      return { rounds, time: now, found: lookup.answered().map(numberOf) }
    }

    rounds.push(ask.map(numberOf))

    for (const candidate of ask) {
      const contacts = names(numberOf(candidate), candidate.contact)

      if (contacts == null) {
        lookup.handleSlow(candidate, now + 100)
      } else {
        lookup.handleAnswer(candidate, contacts, true)
      }
    }
  }
}

describe('the lookup', () => {
  it('travels with one request a path, then asks just the closest', () => {
    const { rounds } = play(plan(range(900, 10), { radius: 5 / 65_536 }), () => nodes(range(1, 20)))

    expect(rounds).to.deep.equal([[900, 901], [1, 2, 3, 4]])
  })

  it('takes one round where the seeds are as close as can be expected', () => {
    expect(play(plan(range(1, 20), { radius: 5 / 65_536 }), () => nodes(range(1, 20))).rounds).to.deep.equal([[1, 2, 3, 4]])
  })

  it('keeps to its concurrency on the way', () => {
    const { rounds, found } = play(plan(range(1, 20), { count: 10, concurrency: 3 }), () => [])

    expect(Math.max(...rounds.map(round => round.length))).to.equal(3)
    expect(found).to.deep.equal(range(1, 10))
  })

  it('lets no responder crowd out what another named', () => {
    const colluders = range(100, 20)
    const honest = { 901: [500], 500: [1, 2, 3, 4] }
    const { found } = play(plan([900, 901]), n => nodes(n === 900 || colluders.includes(n) ? colluders : honest[n] ?? []))

    expect(found.slice(0, 4)).to.deep.equal([1, 2, 3, 4])
  })

  it('opens more paths when all were captured and the result is too wide', () => {
    const colluders = range(100, 20)
    const names = n => nodes(n < 10 || n === 903 ? range(1, 8) : colluders)

    expect(play(plan(range(900, 6), { count: 8, radius: 8 / 65_536 }), names).found.slice(0, 8)).to.deep.equal(range(1, 8))
  })

  it('stops believing a responder whose contacts stay silent', () => {
    const { rounds, found } = play(plan([900, 901]), n => n < 100 ? undefined : nodes(n === 900 ? range(1, 20) : range(200, 4)))

    expect(rounds.flat().filter(n => n < 100).length).to.be.below(8)
    expect(found.slice(0, 4)).to.deep.equal(range(200, 4))
  })

  it('finds a node whose address a liar gave wrongly first', () => {
    const { found } = play(plan([900, 901]), (n, { address }) => address.host === '203.0.113.1' ? undefined : [n === 900 ? node(1, '203.0.113.1') : node(1)])

    expect(found).to.deep.equal([1, 900, 901])
  })

  it('asks and returns two nodes of a subnet, and replaces one that is dead', () => {
    const crowd = range(1, 20).map(n => node(n, `203.0.113.${n}`))
    const { rounds, found } = play(plan([900, 901]), n => n === 1 ? undefined : crowd)

    expect(rounds.flat().filter(n => n < 100)).to.deep.equal([1, 2, 3])
    expect(found).to.deep.equal([2, 3, 900, 901])
  })

  describe('with a slow node', () => {
    function stall () {
      const lookup = plan([1, 2, 3], { count: 2 })
      const [slow, quick] = lookup.poll(0).ask

      lookup.handleAnswer(quick, [], true)
      lookup.handleSlow(slow, 50)
      const step = lookup.poll(50)
      lookup.handleAnswer(step.ask[0], [], true)

      return { lookup, slow, step }
    }

    it('frees its slot, probes it, and gives its retry one more round trip', () => {
      const { lookup, step } = stall()

      expect([step.ask.map(numberOf), step.probe.map(numberOf)]).to.deep.equal([[3], [1]])
      expect(lookup.poll(60)).to.deep.equal({ ask: [], probe: [], wakeAt: 100 })
      expect(lookup.poll(100).wakeAt).to.equal(undefined)
    })

    it('waits on if the probe is answered, and counts the late answer', () => {
      const { lookup, slow } = stall()

      lookup.handleAlive(slow, 90)
      expect(lookup.poll(100).wakeAt).to.be.above(100)
      lookup.handleAnswer(slow, [], true)
      expect(lookup.poll(300).wakeAt).to.equal(undefined)
      expect(lookup.answered().map(numberOf)).to.deep.equal([1, 2, 3])
    })
  })

  it('asks a node that was silent lately, but does not wait for it', () => {
    const lookup = plan([1, 2, 3], { count: 2, isSilent: ({ id }) => id === node(1).id })
    const { ask } = lookup.poll(0)

    expect(ask.map(numberOf)).to.have.members([1, 2, 3])
    ask.filter(candidate => numberOf(candidate) > 1).forEach(candidate => lookup.handleAnswer(candidate, [], true))
    expect(lookup.poll(10).wakeAt).to.equal(undefined)
  })

  it('ends at its deadline, and after a bounded number of requests, however it is led on', () => {
    const endless = n => nodes(range(n - 3, 3))

    expect(play(plan([60_000], { deadline: 500 }), endless)).to.include({ time: 500 })
    expect(play(plan([60_000]), endless).rounds.flat()).to.have.length(120)
  })
})
