/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { expect } from 'aegir/chai'
import { below } from '../../src/base/random.ts'
import { Table } from '../../src/node-graph/table.ts'
import { randomIdAtDepth } from '../../src/node-manager/table/lookups.ts'
import { createNetwork } from '../../src/testing/index.ts'
import { idFromBytes, sharedBits } from '../../src/wire/id.ts'

const LIMITS = { bucketSize: 3, replacements: 0, maxAddresses: 3, subnetLimit: 2, staleAfter: 2 }
const SEEDS = 25

const xor = (a, b) => BigInt(`0x${a}`) ^ BigInt(`0x${b}`)
const contents = table => JSON.stringify([...table.entries.values()].sort((a, b) => a.id < b.id ? -1 : 1))
const placements = table => Array.from({ length: 257 }, (_, depth) => table.bucket(depth).map(({ id }) => `${depth} ${id}`)).flat()
const crowdOf = (entries, { addresses }) => Math.max(...addresses.map(({ subnet }) => entries.filter(other => subnet != null && other.addresses.some(state => state.subnet === subnet)).length))

/**
 * A table and random changes to it, drawn from so few IDs and subnets that they keep colliding
 */
function churn (seed) {
  const { random } = createNetwork({ seed })
  const any = items => items[below(random, items.length)]
  const self = idFromBytes(random.bytes(32))
  const ids = [self, ...Array.from({ length: 50 }, () => randomIdAtDepth(random, self, any([0, 0, 1, 2, 5, 40, 255])))]
  const table = new Table(self, LIMITS)
  const host = () => any([`198.18.${below(random, 8)}.${below(random, 3)}`, `2001:db8:${1 + below(random, 4)}::1`, '10.0.0.1'])
  const sighting = () => ({ address: { host: host(), port: 4000 }, mode: any(['direct', 'direct', 'relay']), scope: 'global', connectedAt: below(random, 1000) })
  const changes = [
    id => table.put(id, sighting()),
    id => table.put(id, sighting()),
    id => table.put(id, sighting()),
    id => table.remove(id, () => below(random, 2) === 0),
    id => table.entries.get(id)?.addresses.forEach(place => { place.failures += 1 + below(random, 2) }),
    id => table.entries.has(id) && table.touch(table.entries.get(id), any(table.entries.get(id).addresses), below(random, 1000))
  ]

  ids.slice(1, 12).forEach(id => table.pinned.add(id))

  return { table, ids, any, random, sighting, change: () => any(changes)(any(ids)) }
}

function forAll (check) {
  for (let seed = 1; seed <= SEEDS; seed++) {
    const world = churn(seed)

    for (let step = 0; step < 60; step++) {
      Array.from({ length: 5 }, world.change)
      check(world)
    }
  }
}

describe('the table', () => {
  it('keeps each node in the one bucket that its distance names, and itself in none', () => {
    forAll(({ table }) => {
      expect(placements(table).sort().join()).to.equal([...table.entries.keys()].map(id => `${256 - xor(table.self, id).toString(2).length} ${id}`).sort().join())
      expect(table.entries.has(table.self)).to.equal(false)
    })
  })

  it('keeps buckets and address lists within their caps, and reaches each cap', () => {
    const most = { bucketSize: 0, maxAddresses: 0 }

    forAll(({ table }) => {
      const counts = new Map()

      for (const { id, addresses } of table.entries.values()) {
        const buckets = addresses.map(({ family }) => `bucketSize ${sharedBits(table.self, id)} ${family}`)

        new Set(buckets).forEach(key => counts.set(key, (counts.get(key) ?? 0) + 1))
        counts.set(`maxAddresses ${id}`, addresses.length)
        expect(addresses.length > 0 && addresses.every((place, i) => i === 0 || place.connectedAt <= addresses[i - 1].connectedAt)).to.equal(true)
      }

      counts.forEach((count, key) => { most[key.split(' ')[0]] = Math.max(most[key.split(' ')[0]], count) })
    })

    expect(LIMITS).to.include(most)
  })

  it('takes a place only from the stale or a crowded subnet, or for the pinned, and never from the pinned', () => {
    let evictions = 0

    forAll(({ table, ids, any, sighting }) => {
      const before = structuredClone([...table.entries.values()])
      const [id, newcomer] = [any(ids), sighting()]
      table.put(id, newcomer)

      for (const entry of before.filter(entry => entry.id !== id && table.entries.get(entry.id)?.addresses.length !== entry.addresses.length)) {
        evictions++
        expect(table.pinned.has(entry.id)).to.equal(false)
        expect(table.pinned.has(id) || table.isStale(entry, newcomer.address.host.includes(':') ? 6 : 4) || crowdOf(before, entry) > LIMITS.subnetLimit).to.equal(true)
      }
    })

    expect(evictions).to.be.above(10)
  })

  it('refuses no node of an uncrowded subnet while a crowded one has a place to give', () => {
    let refusals = 0

    forAll(({ table, ids, any }) => {
      const id = any(ids.slice(1))

      if (table.refusal(id, { host: '198.19.0.1', port: 4000 }) != null) {
        const rivals = table.bucket(sharedBits(table.self, id)).filter(entry => entry.id !== id && !table.pinned.has(entry.id))
        refusals++

        for (const { addresses } of rivals) {
          expect(crowdOf([...table.entries.values()], { addresses: addresses.filter(({ family }) => family === 4) })).to.be.at.most(LIMITS.subnetLimit)
        }
      }
    })

    expect(refusals).to.be.above(10)
  })

  it('foretells a refusal, and changes nothing by one', () => {
    forAll(({ table, ids, any, sighting }) => {
      const [id, newcomer, before] = [any(ids), { ...sighting(), mode: 'direct' }, contents(table)]
      const foretold = table.refusal(id, newcomer.address)
      const result = table.put(id, newcomer)

      expect(foretold).to.equal(typeof result === 'string' ? result : undefined)
      expect(foretold == null || contents(table) === before).to.equal(true)
    })
  })

  it('finds the same closest nodes as sorting all of them does', () => {
    forAll(({ table, ids, any, random }) => {
      const target = any([any(ids), idFromBytes(random.bytes(32)), randomIdAtDepth(random, table.self, below(random, 8))])
      const count = below(random, 12)
      const wanted = entry => table.isStale(entry) ? undefined : entry.id
      const sorted = [...table.entries.values()].flatMap(entry => wanted(entry) ?? []).sort((a, b) => xor(a, target) < xor(b, target) ? -1 : 1)

      expect(table.closest(target, count, wanted)).to.deep.equal(sorted.slice(0, count))
    })
  })

  it('undoes all of an atomic change that throws', () => {
    forAll(({ table, ids, change }) => {
      const view = () => contents(table) + ids.map(id => table.refusal(id, { host: '198.18.1.9', port: 1 })).join()
      const before = view()

      expect(() => table.atomically(() => {
        Array.from({ length: 10 }, change)
        throw new Error('second thoughts')
      })).to.throw('second thoughts')
      expect(view()).to.equal(before)
    })
  })
})
