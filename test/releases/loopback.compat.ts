import { expect } from 'aegir/chai'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { VALUE_SIZES, bytesOf, collect, digest, exchangeDatagrams, exchangeStream, exchangeValue } from './exchanges.ts'
import { bothWays, releases } from './versions.ts'

const PROTOCOL = '/echo/1.0.0'
const RAW = 0x55

for (const release of releases) {
  for (const [first, second] of bothWays(release)) {
    describe(`one ${first.name} node among ${second.name} nodes on loopback`, () => {
      let nodes, guest, native

      async function add ({ main }, init = {}): Promise<any> {
        nodes.push(await main.createNode({ listen: ['127.0.0.1:0'], bootstrap: nodes[0]?.getMultiaddrs(), ...init }))

        return nodes.at(-1)
      }

      beforeEach(async () => {
        nodes = []
        await add(second)
        await add(second)

        // neither enters a routing table or holds a record, so each has to ask the network for the other
        native = await add(second, { udpEndpoint: { serve: false } })
        guest = await add(first, { udpEndpoint: { serve: false } })
      })

      afterEach(async () => Promise.all(nodes.map(async node => node.stop())))

      it('dials by ID through libp2p', async () => {
        const sent = bytesOf('libp2p', 100_000)

        await native.handle(PROTOCOL, async stream => {
          stream.send(await collect(stream))
          await stream.close()
        })

        const stream = await guest.dialProtocol(native.peerId, PROTOCOL)
        stream.send(sent)
        const [echoed] = await Promise.all([collect(stream), stream.close()])

        expect(digest(echoed)).to.equal(digest(sent))
      })

      it('opens a stream and sends datagrams', async () => {
        await exchangeStream(guest, native)
        await exchangeDatagrams(guest, native)
      })

      it('opens a stream with the portable cryptography', async () => {
        await exchangeStream(await add(first, { udpEndpoint: { crypto: 'portable' } }), native)
      })

      VALUE_SIZES.forEach(size => {
        it(`writes and reads values of ${size} bytes`, async () => {
          await exchangeValue(guest, native, size)
          await exchangeValue(native, guest, size)
        })
      })

      it('is found as a provider, with its address', async () => {
        const cid = CID.createV1(RAW, await sha256.digest(bytesOf('content', 10)))
        const providers = []

        await guest.contentRouting.provide(cid)

        for await (const { id, multiaddrs } of native.contentRouting.findProviders(cid)) {
          providers.push(...multiaddrs.map(address => `${address}/p2p/${id}`))
        }

        expect(providers).to.deep.equal(guest.getMultiaddrs().map(String))
      })

      it('puts a value through content routing', async () => {
        const key = Buffer.concat([Buffer.from('/pk/'), guest.peerId.toMultihash().bytes])
        const value = guest.peerId.toMultihash().digest

        await guest.contentRouting.put(key, value)

        expect(digest(await native.contentRouting.get(key))).to.equal(digest(value))
      })
    })
  }
}
