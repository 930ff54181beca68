/* eslint-disable no-console */
// Uses each interface between libp2p and this package, with an application's own libp2p, and prints what came of it.
import { createLibp2p } from 'libp2p'
import { withTesseras } from 'libp2p-tesseras'
import { CID } from 'multiformats/cid'

const SIZE = 4_000_000
const CONTENT = CID.parse('bafkreihdwdcefgh4dqkjv67uzcmw7ojee6xedzdetojuzjevtenxquvyku')
const [bootstrap, peer] = process.argv.slice(2)

const node = await createLibp2p(withTesseras({}, { bootstrap: [bootstrap] }))
await node.services.dtun.ready()

if (peer == null) {
  await node.handle('/echo/1.0.0', async stream => {
    for await (const chunk of stream) {
      if (!stream.send(chunk)) {
        await stream.onDrain()
      }
    }

    await stream.close()
  })
  await node.contentRouting.provide(CONTENT)
  console.log(node.peerId.toString())
} else {
  const [{ id }] = await Array.fromAsync(node.contentRouting.findProviders(CONTENT))
  const stream = await node.dialProtocol(id, '/echo/1.0.0')
  const sent = Buffer.alloc(SIZE, 'tesseras')
  const echo = Array.fromAsync(stream, chunk => chunk.subarray())

  stream.send(sent)
  await stream.close()

  console.log(JSON.stringify({
    provider: id.toString(),
    echoed: Buffer.concat(await echo).equals(sent),
    found: (await node.peerRouting.findPeer(id)).id.toString()
  }))
  await node.stop()
}
