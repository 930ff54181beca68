/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { udpEndpoint } from '../../src/endpoint/index.ts'
import { nodeGraph } from '../../src/node-graph/index.ts'
import { randomIdAtDepth } from '../../src/node-manager/table/lookups.ts'
import { startServices } from '../../src/testing/index.ts'
import { toNodeId } from '../../src/wire/id.ts'

/**
 * A graph with no node manager, so that only the test changes it
 */
export async function startGraph (network, init = {}, services = {}) {
  const host = network.addHost()
  const warnings = []
  const node = await network.run(startServices(host, {
    udpEndpoint: udpEndpoint({ platform: host.platform }),
    nodeGraph (components) {
      const graph = nodeGraph(init)(components)
      graph.addEventListener('warning', ({ detail }) => warnings.push(detail.message))

      return graph
    }
  }, services))
  const id = toNodeId(node.peerId)

  return { node, id, warnings, graph: node.services.nodeGraph, inBucket: index => randomIdAtDepth(network.random, id, 255 - index) }
}

export function plain (contact) {
  return contact?.addresses.map(({ address, ...rest }) => ({ address: address.toString(), ...rest }))
}
