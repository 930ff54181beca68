import { expect } from 'aegir/chai'
import { exchangeStream } from './exchanges.ts'
import { MixedNetwork } from './mixed-network.ts'
import { present, releases } from './versions.ts'

for (const release of releases) {
  describe(`a busy node with clients of ${release.name}`, () => {
    it('wakes them after a crash', async () => {
      const mixed = await MixedNetwork.create(1, [present], { preset: 'busy' })
      const clients = [await mixed.add(release, 'port-restricted'), await mixed.add(release, 'symmetric')]

      await mixed.crash(present, { preset: 'busy' })
      await mixed.network.advance(1_000)
      const { dtun, proxy, remembered_clients: remembered } = mixed.servers[0].services.udpEndpoint.getStats()

      expect([remembered.woken, dtun.held, proxy.clients]).to.deep.equal([2, 2, 2])

      for (const client of clients) {
        await mixed.run(exchangeStream(await mixed.add(release, 'symmetric'), client))
      }
    })
  })
}
