/* eslint-disable no-console */
const { createNode } = require('libp2p-tesseras')
const { createTestnet } = require('libp2p-tesseras/testing')

async function main () {
  const testnet = await createTestnet(1)
  const node = await createNode({ listen: ['127.0.0.1:0'], bootstrap: testnet.bootstrap })

  await node.services.kademlia.put('greeting', 'hello')
  const [{ value }] = await testnet.nodes[0].services.kademlia.get('greeting')

  console.log(JSON.stringify({ value: new TextDecoder().decode(value), sameAsImported: createNode === (await import('libp2p-tesseras')).createNode }))
  await Promise.all([node.stop(), testnet.stop()])
}

main()
