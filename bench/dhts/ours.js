import { addressesOf, built, createOurNode } from '../harness/subject.js'

await built()

export async function start ({ column, ip, bootstrap }) {
  const node = await createOurNode(column, ip, { bootstrap })
  const { kademlia } = node.services

  return {
    address: addressesOf(node)[0],
    put: async ({ publicKey, value }) => kademlia.put(publicKey, value, { unique: true }),
    get: async ({ publicKey }) => (await kademlia.get(publicKey))[0]?.value
  }
}
