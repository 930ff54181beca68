import { expect } from 'aegir/chai'
import { watch } from '../kademlia/helpers.ts'
import { total } from './exchanges.ts'
import { MixedNetwork } from './mixed-network.ts'
import { present, releases } from './versions.ts'

releases.forEach(release => {
  describe(`a watch among nodes of ${release.name}`, () => {
    for (const [upgraded, way, within] of [[0, 'polls', 2500], [1, 'polls', 2500], [3, 'takes pushes', 500]] as const) {
      it(`${way} where ${upgraded} of 6 holders know of watches, and offends none`, async () => {
        const mixed = await MixedNetwork.create(1, [...Array(6 - upgraded).fill(release), ...Array(upgraded).fill(present)])
        const [reader, { services: { kademlia } }] = [await mixed.add(present, 'symmetric'), await mixed.add(release, 'port-restricted')]
        const watcher = await watch(mixed.network, reader, 'k')
        const large = 'x'.repeat(20_000)

        await mixed.network.advance(120_000)

        for (const [write, state] of [
          [async () => kademlia.put('k', 'small'), ['small']],
          [async () => kademlia.put('k', large, { unique: true }), [large]],
          [async () => kademlia.delete('k'), []]
        ] as const) {
          await mixed.run(write())
          await mixed.network.advance(within)
          expect(watcher.now).to.deep.equal(state)
        }

        expect(watcher.states).to.have.length(4)
        expect(total([reader], 'records', 'polled')).to.equal(way === 'polls' ? 1 : 0)
        expect(total(mixed.servers, 'misbehaviour', 'offences')).to.equal(0)
      })
    }
  })
})
