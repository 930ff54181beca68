import { expect } from 'aegir/chai'
import { tesseras } from '../../src/index.ts'
import { startServices } from '../../src/testing/index.ts'
import { MINUTE, simulate, total, watch } from './helpers.ts'

async function addNode (network, init, host = network.addHost()): Promise<any> {
  const node = await network.run(startServices(host, tesseras({ platform: host.platform, ...init })))

  await network.run(node.services.dtun.ready())

  return node
}

describe('a watch on a node that is hard to reach', () => {
  for (const place of ['behind a symmetric NAT', 'with no UDP']) {
    it(`takes pushes after a long quiet, and after a move, ${place}`, async () => {
      const network = simulate(1)
      const server = await addNode(network, { web: { listen: ['0.0.0.0:443'] } })
      const host = network.addHost({ nat: 'symmetric' })

      for (let count = 0; count < 4; count++) {
        await addNode(network, { bootstrap: [server.address] })
      }

      await network.advance(10_000)
      network.filter(({ sender }) => place !== 'with no UDP' || sender !== host)
      const reader = await addNode(network, { bootstrap: [server.address] }, host)
      const watcher = await watch(network, reader, 'k')
      const change = async (value): Promise<void> => {
        await Promise.all([server.services.kademlia.put('k', value, { unique: true }), network.advance(1000)])
        expect(watcher.now).to.deep.equal([value])
        expect(total([reader], 'records', 'polled')).to.equal(0)
      }

      expect(reader.services.natProxy.getStatus().confined).to.equal(place === 'with no UDP')
      await network.advance(3 * MINUTE)
      await change('small')
      await change('x'.repeat(5000))
      host.moveTo(network.addNat('symmetric'))
      await network.advance(15_000)
      await change('moved')

      await network.run(Promise.all([reader.stop(), watcher.ended]))
    })
  }
})
