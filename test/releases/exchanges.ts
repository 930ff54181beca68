// What two nodes do with each other, the same in the simulator and on real sockets
import { createHash } from 'node:crypto'
import { expect } from 'aegir/chai'

const ECHO_PORT = 7

export const STREAM_BYTES = 200_000

/**
 * One that fits a packet, and one that has to be streamed
 */
export const VALUE_SIZES = [100, 60_000]

/**
 * One that fits a packet, and the largest, which goes in fragments
 */
const DATAGRAM_SIZES = [100, 65_536]

export function bytesOf (label: string, length: number): Buffer {
  return createHash('shake256', { outputLength: length }).update(label).digest()
}

/**
 * Stands in for the bytes in a comparison, so that a failure stays readable
 */
export function digest (bytes: Uint8Array): string {
  return `${bytes.length} bytes, ${createHash('sha256').update(bytes).digest('hex').slice(0, 16)}`
}

export async function collect (source): Promise<Buffer> {
  const chunks = []

  for await (const chunk of source) {
    chunks.push(chunk.subarray())
  }

  return Buffer.concat(chunks)
}

export async function nextEvent (target, type: string, matches: (detail) => boolean = () => true): Promise<any> {
  return new Promise(resolve => {
    target.addEventListener(type, ({ detail }) => matches(detail) && resolve(detail))
  })
}

/**
 * One figure of `getStats()`, summed over nodes
 */
export function total (nodes, group: string, label: string): number {
  return nodes.reduce((sum, node) => sum + node.services.udpEndpoint.getStats()[group][label], 0)
}

export async function exchangeStream (from, to): Promise<void> {
  const sent = bytesOf('stream', STREAM_BYTES)
  const listener = await to.services.rdp.listen(ECHO_PORT, async stream => stream.sink(stream.source))
  const stream = await from.services.rdp.connect(to.peerId, ECHO_PORT)
  const [echoed] = await Promise.all([collect(stream), stream.sink([sent])])

  listener.close()
  expect(digest(echoed)).to.equal(digest(sent))
}

export async function exchangeDatagrams (from, to): Promise<void> {
  for (const size of DATAGRAM_SIZES) {
    const sent = bytesOf('datagram', size)
    const [datagram] = await Promise.all([nextEvent(to.services.datagrams, 'datagram'), from.services.datagrams.send(to.peerId, sent)])

    expect([String(datagram.from), digest(datagram.data)]).to.deep.equal([String(from.peerId), digest(sent)])
  }
}

/**
 * One node puts, replaces and deletes a value, and the other sees each step
 */
export async function exchangeValue (writer, reader, size: number): Promise<void> {
  const key = `${size} bytes from ${writer.peerId}`
  const read = async (): Promise<string[][]> => (await reader.services.kademlia.get(key)).map(({ publisher, value }) => [String(publisher), digest(value)])

  for (const value of [bytesOf('first', size), bytesOf('second', size)]) {
    await writer.services.kademlia.put(key, value, { unique: true })
    expect(await read()).to.deep.equal([[String(writer.peerId), digest(value)]])
  }

  await writer.services.kademlia.delete(key)
  expect(await read()).to.deep.equal([])
}
