// An RDP stream, with half-close, in it-pipe pipelines. It needs: npm install it-pipe
import { pipe } from 'it-pipe'
import { createTestnet } from 'libp2p-tesseras/testing'

const testnet = await createTestnet(3)
const [, client, server] = testnet.nodes

async function * shout (source) {
  for await (const chunk of source) {
    yield Buffer.from(Buffer.from(chunk).toString().toUpperCase())
  }
}

await server.services.rdp.listen(5000, stream => pipe(stream.source, shout, stream.sink))

const stream = await client.services.rdp.connect(server.peerId, 5000)

await pipe([Buffer.from('hello, '), Buffer.from('world\n')], stream, async source => {
  for await (const chunk of source) {
    process.stdout.write(chunk)
  }
})

await testnet.stop()
