import { expect } from 'aegir/chai'
import { exchangeStream, total } from './exchanges.ts'
import { MixedNetwork } from './mixed-network.ts'
import { present, releases } from './versions.ts'

for (const release of releases) {
  describe(`nodes of ${release.name}, beside a server with a published port`, () => {
    it('probe that port for it, store and call there, and take no other port for its own', async () => {
      const mixed = await MixedNetwork.create(1, [release, release, present])
      const server = await mixed.add(present, 'port-restricted', { outsidePort: 14_000 }, { publish: { 14_000: 4000 } })
      const client = await mixed.add(release, 'port-restricted')
      const outside = `/ip4/${server.host.nat.ip}/udp/14000`

      await mixed.run(client.services.kademlia.put('key', 'value'))
      await mixed.run(exchangeStream(client, server))
      await mixed.network.advance(120_000)

      expect(server.services.natDetector.getReports()[0]).to.include({ state: 'global', observers: 3 })
      expect(total([server], 'records', 'held')).to.equal(1)

      const known = [client, ...mixed.servers].flatMap(({ services }) => services.nodeGraph.getContact(server.peerId)?.addresses ?? [])
      expect([...new Set(known.map(({ address }) => String(address)))]).to.deep.equal([outside])
    })
  })
}
