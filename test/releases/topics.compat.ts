import { expect } from 'aegir/chai'
import { graphOf } from '../topics/crowd.ts'
import { degreesOf } from '../topics/graph.ts'
import { total } from './exchanges.ts'
import { MixedNetwork } from './mixed-network.ts'
import { present, releases } from './versions.ts'

releases.forEach(release => {
  describe(`a topic on servers of ${release.name}`, () => {
    it('connects its members, and offends no server', async () => {
      const mixed = await MixedNetwork.create(1, Array(4).fill(release))
      const members = [await mixed.add(present, 'symmetric'), await mixed.add(present, 'symmetric'), await mixed.add(present, 'port-restricted')]

      await mixed.run(Promise.all(members.map(async ({ services }) => services.topicDiscovery.join('room'))))
      await mixed.network.advance(5000)
      expect(degreesOf(graphOf(members))).to.deep.equal([2, 2, 2])

      await mixed.run(members[0].services.topicDiscovery.leave('room'))
      await mixed.network.advance(180_000)
      expect(degreesOf(graphOf(members))).to.deep.equal([0, 1, 1])
      expect(total(mixed.servers, 'misbehaviour', 'offences')).to.equal(0)
    })
  })
})
