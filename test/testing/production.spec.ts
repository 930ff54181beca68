import { expect } from 'aegir/chai'
import { udpEndpoint } from '../../src/endpoint/index.ts'
import { createNetwork, startServices } from '../../src/testing/index.ts'
import { toNodeId } from '../../src/wire/id.ts'

/**
 * Five nodes behind NATs find out who is at an address and ping it over a channel. Returns every packet.
 */
async function story (crypto): Promise<unknown[]> {
  const network = createNetwork({ seed: 3, crypto, link: { delay: 25, jitter: 2 } })
  const hosts = ['public', ...Array(5).fill('symmetric')].map(nat => network.addHost({ nat }))
  const packets = []

  network.tap(({ sentAt, from, to, data }) => packets.push([sentAt, from, to, Buffer.from(data).toString('hex')]))

  await network.run(async () => {
    const [server, ...clients] = await Promise.all(hosts.map(async host => startServices(host, { udpEndpoint: udpEndpoint({ platform: host.platform }) })))
    const address = { host: server.host.ip, port: server.port }

    await Promise.all(clients.map(async ({ services: { udpEndpoint: endpoint } }) => {
      expect(await endpoint.identify(address)).to.equal(toNodeId(server.peerId))

      const channel = await endpoint.channels.connect(toNodeId(server.peerId), { hints: [address] })

      expect(await channel.ping()).to.be.within(50, 54)
    }))
    await Promise.all([server, ...clients].map(async node => node.stop()))
  })

  expect(hosts.map(host => host.pendingTimers + host.openSockets)).to.deep.equal([0, 0, 0, 0, 0, 0])

  return packets
}

describe('the production endpoint in the simulator', () => {
  for (const crypto of ['real', 'modelled']) {
    it(`works, and repeats byte for byte, with ${crypto} crypto`, async () => {
      expect(await story(crypto)).to.deep.equal(await story(crypto))
    })
  }
})
