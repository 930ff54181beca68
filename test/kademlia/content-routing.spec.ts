/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { contentRoutingSymbol } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { createLibp2p } from 'libp2p'
import { CID } from 'multiformats/cid'
import { udpEndpoint } from '../../src/endpoint/index.ts'
import { kademlia } from '../../src/kademlia/index.ts'
import { nodeGraph } from '../../src/node-graph/index.ts'
import { nodeManager } from '../../src/node-manager/index.ts'
import { rdp } from '../../src/rdp/index.ts'
import { udp } from '../../src/transport/index.ts'
import { HOUR, addNode, bytes, failure, grow, held, simulate } from './helpers.ts'

const cid = CID.parse('QmdfTbBqBPQ7VNxZEYEj14VmRuZBkqFbiwReogJgS1zR1n')
const routerOf = node => node.dht[contentRoutingSymbol]

async function all (source) {
  const items = []

  for await (const item of source) {
    items.push(item)
  }

  return items
}

describe('content routing', () => {
  it('is off unless asked for', async () => {
    expect(routerOf(await addNode(simulate(1)))).to.be.undefined()
  })

  it('renews a provider with its present addresses until it is cancelled', async () => {
    const network = simulate(2)
    const nodes = await grow(network, 3, () => ({ contentRouting: true }))
    let address = '/ip4/198.18.0.1/udp/1'
    const addressManager = () => ({ getAddresses: () => [multiaddr(address)] })
    const provider = await addNode(network, { bootstrap: [nodes[0].address], contentRouting: true, extra: { addressManager } })
    const find = async () => (await network.run(all(routerOf(nodes[1]).findProviders(cid.toV1())))).map(({ id, multiaddrs }) => `${id} ${multiaddrs}`)

    await network.run(routerOf(provider).provide(cid))
    expect(await find()).to.deep.equal([`${provider.peerId} ${address}`])

    address = '/ip4/198.18.0.2/udp/2'
    await network.advance(1.5 * HOUR)
    expect(await find()).to.deep.equal([`${provider.peerId} ${address}`])

    await routerOf(provider).cancelReprovide(cid)
    await network.advance(HOUR)
    expect(await find()).to.be.empty()
  })

  it('validates what it puts and gets, selects the best, and shares no keys with kademlia.put', async () => {
    const network = simulate(3)
    const key = bytes('/even/k')
    const strict = {
      contentRouting: true,
      validators: { even: (_, value) => { if (value[0] % 2 === 1) { throw new Error('odd') } } },
      selectors: { even: (_, values) => values.findIndex(value => values.every(other => other[0] <= value[0])) }
    }
    const [a, b, reader] = await grow(network, 3, () => strict)
    const lax = await addNode(network, { bootstrap: [a.address], contentRouting: true, validators: { even: () => {} } })

    await network.run(routerOf(lax).put(key, Uint8Array.of(9)))
    await a.put(key, Uint8Array.of(100))
    expect(await failure(network.run(routerOf(reader).get(key)))).to.have.property('name', 'NotFoundError')

    await network.run(routerOf(a).put(key, Uint8Array.of(4)))
    await network.run(routerOf(b).put(key, Uint8Array.of(2)))
    expect(await network.run(routerOf(reader).get(key))).to.deep.equal(Uint8Array.of(4))
    expect(await reader.get(key)).to.have.length(1)
    expect(await held(reader)).to.have.length(1)

    await expect(routerOf(a).put(key, Uint8Array.of(3))).to.eventually.be.rejectedWith('odd')
    await expect(routerOf(a).put(bytes('/constructor/k'), key)).to.eventually.be.rejectedWith('no validator for the namespace "constructor"')
    await expect(routerOf(a).get(bytes('k'))).to.eventually.be.rejectedWith('must start with a namespace')
  })

  it('answers the calls of a whole libp2p node on loopback', async () => {
    const create = async bootstrap => createLibp2p({
      addresses: { listen: ['/ip4/127.0.0.1/udp/0'] },
      transports: [udp()],
      services: { kademlia: kademlia({ contentRouting: true }), udpEndpoint: udpEndpoint(), nodeGraph: nodeGraph(), nodeManager: nodeManager({ bootstrap }), rdp: rdp() }
    })
    const a = await create([])
    const b = await create(a.getMultiaddrs())
    const key = Uint8Array.of(...bytes('/pk/'), ...b.peerId.toMultihash().bytes)

    try {
      await b.contentRouting.provide(cid)
      const [provider] = await all(a.contentRouting.findProviders(cid))
      expect(provider.id.equals(b.peerId)).to.be.true()
      expect(provider.multiaddrs.map(address => `${address}/p2p/${b.peerId}`)).to.deep.equal(b.getMultiaddrs().map(String))

      await expect(b.contentRouting.put(key, publicKeyToProtobuf(a.peerId.publicKey))).to.eventually.be.rejectedWith('not the one')
      await b.contentRouting.put(key, publicKeyToProtobuf(b.peerId.publicKey))
      expect(await a.contentRouting.get(key)).to.deep.equal(publicKeyToProtobuf(b.peerId.publicKey))
    } finally {
      await Promise.all([a.stop(), b.stop()])
    }
  })
})
