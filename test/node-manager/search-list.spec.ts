/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { expect } from 'aegir/chai'
import { SearchList } from '../../src/node-manager/search/list.ts'
import { closestTo, pick, randomKey, simulate } from './helpers.ts'

/**
 * Checks a law at each step of random histories, whose keys and nodes come from one small pool
 */
function forAll (check) {
  for (let seed = 1; seed <= 20; seed++) {
    const network = simulate(seed)
    const ids = Array.from({ length: 24 }, () => randomKey(network))
    const list = new SearchList(8)
    const id = () => pick(network, ids)
    const contact = () => ({ id: id(), address: { host: '10.0.0.1', port: pick(network, [1, 2]) } })
    const offer = () => list.offer(contact())
    const find = () => Object.assign(list.entries.get(id()) ?? {}, { node: contact() })
    const changes = [() => list.add(id(), [contact(), contact()]), () => list.delete(id()), () => list.forget(id()), find, offer, offer, offer, offer, offer]

    for (let step = 0; step < 40; step++) {
      Array.from({ length: 5 }, () => pick(network, changes)())
      check({ list, id: id(), contact: contact(), before: structuredClone(list.entries) })
    }
  }
}

describe('the search list', () => {
  it('has a key once added and until deleted, and adding twice changes nothing', () => {
    forAll(({ list, id, contact, before }) => {
      expect(list.add(id)).to.equal(!before.has(id))
      const once = JSON.stringify([...list.entries])

      expect(list.add(id, [contact])).to.equal(false)
      expect(JSON.stringify([...list.entries])).to.equal(once)

      if (!before.has(id)) {
        list.delete(id)
        expect(JSON.stringify([...list.entries])).to.equal(JSON.stringify([...before]))
      }
    })
  })

  it('keeps the 8 closest of what it is offered, each once at its latest address, but never the searched node', () => {
    let full = 0

    forAll(({ list, contact, before }) => {
      list.offer(contact)

      for (const [key, { closest }] of before) {
        const expected = closestTo(key, [contact, ...closest.filter(({ id }) => id !== contact.id)].filter(({ id }) => id !== key), 8)

        expect(JSON.stringify(list.entries.get(key).closest)).to.equal(JSON.stringify(expected))
        full += Number(closest.length === 8)
      }
    })

    expect(full).to.be.above(100)
  })

  it('clears a forgotten node everywhere, and keeps every entry and all else', () => {
    forAll(({ list, id, before }) => {
      const isOther = contact => contact.id !== id
      const expected = [...before].map(([key, { closest, node }]) => [key, { closest: closest.filter(isOther), node: key === id ? undefined : node }])
      list.forget(id)

      expect(JSON.stringify([...list.entries])).to.equal(JSON.stringify(expected))
    })
  })

  it('draws on all lists for the closest nodes', () => {
    forAll(({ list, id, contact }) => {
      const known = new Set([contact, ...[...list.entries.values()].flatMap(({ closest }) => closest)].map(({ id }) => id))
      const merged = list.closest(id, () => true, [contact])

      expect(merged.map(({ id }) => id)).to.deep.equal(closestTo(id, [...known].map(id => ({ id })), Infinity).map(({ id }) => id))
      expect(merged).to.include(contact)
    })
  })
})
