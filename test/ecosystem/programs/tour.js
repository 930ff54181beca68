/* eslint-disable no-console */
// Uses each part that leans on the runtime, and prints what came of it. With no top-level await, it bundles as CommonJS too.
import { createNode } from 'libp2p-tesseras'
import { createTestnet } from 'libp2p-tesseras/testing'

const text = bytes => new TextDecoder().decode(bytes)

async function streamed (from, to, size) {
  await to.handle('/zeros/1.0.0', async stream => {
    stream.send(new Uint8Array(size))
    await stream.close()
  })

  let received = 0

  for await (const chunk of await from.dialProtocol(to.peerId, '/zeros/1.0.0')) {
    received += chunk.byteLength
  }

  return received
}

async function main ({ bootstrap, ...init }) {
  const node = await createNode({ bootstrap, ...init })
  const other = await createNode({ bootstrap })
  const testnet = await createTestnet(2, { simulated: true })

  await node.services.kademlia.put('large', 'x'.repeat(20_000))

  console.log(JSON.stringify({
    crypto: node.services.udpEndpoint.getStats().crypto,
    value: text((await other.services.kademlia.get('large'))[0].value).length,
    stream: await streamed(other, node, 1_000_000),
    simulated: await streamed(testnet.nodes[0], testnet.nodes[1], 1_000)
  }))

  await Promise.all([node.stop(), other.stop(), testnet.stop()])
}

export const finished = main(JSON.parse(process.argv[2])).catch(error => {
  console.error(`${error.name}: ${error.message}`)
  process.exit(1)
})
