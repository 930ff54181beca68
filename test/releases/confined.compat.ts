import { expect } from 'aegir/chai'
import { VALUE_SIZES, bytesOf, digest, exchangeDatagrams, exchangeStream, total } from './exchanges.ts'
import { MixedNetwork } from './mixed-network.ts'
import { present, releases } from './versions.ts'

releases.forEach(release => {
  describe(`nodes of ${release.name}, beside a client with no UDP`, () => {
    let mixed, client

    // of the seven servers only the client's proxy is of the present version
    before(async () => {
      mixed = await MixedNetwork.create(1, Array(6).fill(release))
      const proxy = await mixed.add(present, 'public', { web: { listen: ['0.0.0.0:443'] } })
      const blocked = '11.200.0.1'

      mixed.network.filter(({ from }) => from.host !== blocked)
      client = await mixed.add(present, 'public', { bootstrap: proxy.services.udpEndpoint.getWebAddresses() }, { ip: blocked })
      expect(client.services.natProxy.getStatus()).to.include({ confined: true, carrier: 'wss' })
    })

    VALUE_SIZES.forEach(size => {
      it(`hold its values of ${size} bytes, and give it theirs`, async () => {
        const [value, before] = [bytesOf('value', size), total(mixed.servers, 'records', 'held')]

        await mixed.run(client.services.kademlia.put(`ours ${size}`, value))
        await mixed.network.advance(5000)
        expect(total(mixed.servers, 'records', 'held') - before).to.equal(6)

        await mixed.run(mixed.servers[0].services.kademlia.put(`theirs ${size}`, value))
        expect(digest((await mixed.run(client.services.kademlia.get(`theirs ${size}`)))[0].value)).to.equal(digest(value))
        await mixed.network.advance(5000)
      })
    })

    ;['public', 'port-restricted', 'symmetric'].forEach(nat => {
      it(`call it and are called by it, from a ${nat} host`, async () => {
        await mixed.run(exchangeStream(await mixed.add(release, nat), client))
        await mixed.run(exchangeStream(client, await mixed.add(release, nat)))
        await mixed.run(exchangeDatagrams(client, await mixed.add(release, nat)))
      })
    })

    it('ban nobody, and keep the client out of their tables', () => {
      expect(total(mixed.servers, 'misbehaviour', 'offences')).to.equal(0)
      expect(mixed.servers.flatMap(({ services }) => services.nodeGraph.getContact(client.peerId) ?? [])).to.deep.equal([])
    })
  })
})
