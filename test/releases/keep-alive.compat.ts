import { expect } from 'aegir/chai'
import { exchangeStream } from './exchanges.ts'
import { MixedNetwork } from './mixed-network.ts'
import { present, releases } from './versions.ts'

const MINUTE = 60_000

for (const release of releases) {
  describe(`keep-alives among servers of ${release.name}`, () => {
    async function settledInterval (servers, nat): Promise<number> {
      const mixed = await MixedNetwork.create(1, servers)
      const node = await mixed.add(present, nat)
      await mixed.network.advance(13 * MINUTE)

      for (let i = 0; i < 4; i++) {
        await mixed.network.advance(33_000)
        await mixed.run(exchangeStream(await mixed.add(release, 'port-restricted'), node))
      }

      expect(mixed.servers.map(({ services }) => services.udpEndpoint.getStats().rejected.unknown_type)).to.deep.equal(servers.map(() => 0))

      return node.services.udpEndpoint.getStats().keep_alive.ipv4Interval
    }

    it('go every 20 s, as its own do, since it cannot help with the tests', async () => {
      expect(await settledInterval(Array(3).fill(release), { timeout: 5 * MINUTE })).to.equal(20_000)
    })

    it('go every 8 s behind a NAT whose changing ports show that it forgets sooner', async () => {
      expect(await settledInterval(Array(3).fill(release), { kind: 'symmetric', timeout: 10_000 })).to.equal(8_000)
    })

    it('adapt if one server is of the present code', async () => {
      expect(await settledInterval([release, release, present], { timeout: 5 * MINUTE })).to.equal(210_000)
    })
  })
}
