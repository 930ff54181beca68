// A node with a web port, whose counters the test can read
import { createNode } from '../../src/index.ts'

let node

export async function start (web) {
  node = await createNode({ listen: ['0.0.0.0:4000'], web: { listen: ['0.0.0.0:443'], ...web } })

  return node.services.udpEndpoint.getWebAddresses().map(String)
}

export const stats = () => node.services.udpEndpoint.getStats()
