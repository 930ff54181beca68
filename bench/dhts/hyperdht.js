import HyperDHT from 'hyperdht'

// The options of its own testnet: without them a node holds no records for its first 20 minutes
export async function startNode (ip, bootstrap) {
  const node = new HyperDHT({ host: ip, bootstrap, ephemeral: false, firewalled: false })

  await node.fullyBootstrapped()

  return { node, address: { host: ip, port: node.address().port } }
}

export async function start ({ ip, bootstrap }) {
  const { node, address } = await startNode(ip, bootstrap)

  return {
    address,
    put: async ({ publicKey, secretKey, value }) => node.mutablePut({ publicKey, secretKey }, value),
    get: async ({ publicKey }) => (await node.mutableGet(publicKey))?.value
  }
}
