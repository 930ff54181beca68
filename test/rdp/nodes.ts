import { udpEndpoint } from '../../src/endpoint/index.ts'
import { rdp } from '../../src/rdp/index.ts'
import { createNetwork, startServices } from '../../src/testing/index.ts'
import type { UDPEndpoint } from '../../src/endpoint/interface.ts'
import type { RDP, RDPInit, RDPStream } from '../../src/rdp/interface.ts'
import type { Host, NetworkInit, SimulatedNetwork, SimulatedNode } from '../../src/testing/index.ts'
import type { PrivateKey } from '@libp2p/interface'

export const PORT = 5000

export type Node = SimulatedNode<{ udpEndpoint: UDPEndpoint, rdp: RDP }>

interface TwoNodes {
  network: SimulatedNetwork
  a: Node
  b: Node
}

export interface Flow {
  written: number
  received: number
  error?: Error
}

export async function startNode (host: Host, init: RDPInit = {}, privateKey?: PrivateKey): Promise<Node> {
  return startServices(host, { udpEndpoint: udpEndpoint({ platform: host.platform }), rdp: rdp(init) }, { privateKey })
}

/**
 * Both ends of a new stream
 */
export async function join (from: Node, to: Node, port = PORT): Promise<[RDPStream, RDPStream]> {
  const accepted = Promise.withResolvers<RDPStream>()
  const listener = await to.services.rdp.listen(port, accepted.resolve)
  const streams = await Promise.all([from.services.rdp.connect(to.peerId, port, { addresses: [to.address] }), accepted.promise])

  listener.close()

  return streams
}

export async function twoNodes (init: NetworkInit = {}, options: RDPInit = {}): Promise<TwoNodes> {
  const network = createNetwork(init)
  const [a, b] = await network.run(Promise.all([startNode(network.addHost(), options), startNode(network.addHost(), options)]))

  return { network, a, b }
}

export async function twoStreams (init: NetworkInit = {}, options: RDPInit = {}): Promise<TwoNodes & { near: RDPStream, far: RDPStream }> {
  const { network, a, b } = await twoNodes(init, options)
  const [near, far] = await network.run(join(a, b))

  return { network, a, b, near, far }
}

export async function readAll (source: AsyncIterable<{ subarray(): Uint8Array }>): Promise<Buffer> {
  const chunks = []

  for await (const chunk of source) {
    chunks.push(chunk.subarray())
  }

  return Buffer.concat(chunks)
}

/**
 * Writes without end, and counts what is written and what arrives
 */
export function flood (writer: RDPStream, reader?: RDPStream): Flow {
  const flow: Flow = { written: 0, received: 0 }
  const chunk = new Uint8Array(65_536)

  reader?.addEventListener('message', ({ data }) => { flow.received += data.byteLength })
  writer.sink(function * () {
    while (true) {
      flow.written += chunk.length
      yield chunk
    }
  }()).catch(err => { flow.error = err })

  return flow
}

/**
 * Returns a function that tells what share of the node's transmissions since now were resends
 */
export function resentShare (node: Node): () => number {
  const read = (): Record<string, number> => ({ ...node.services.udpEndpoint.getStats().rdp_segments })
  const before = read()

  return () => {
    const [sent, resent] = ['sent', 'resent'].map(name => read()[name] - before[name])

    return resent / (sent + resent)
  }
}

export async function failure (promise: Promise<unknown>): Promise<any> {
  return promise.then(() => { throw new Error('it did not fail') }, err => err)
}
