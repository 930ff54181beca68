// One stream on any libp2p node, so that every transport runs the same code
import { multiaddr } from '@multiformats/multiaddr'
import { timeEcho } from '../harness/echo.js'
import { chunks } from '../harness/payload.js'
import { addressesOf } from '../harness/subject.js'

const SINK = '/bench/sink/1.0.0'
const ECHO = '/bench/echo/1.0.0'

// all the nodes share one IP address, from which libp2p would take only 5 connections a second
export const connectionManager = { inboundConnectionThreshold: Infinity, maxIncomingPendingConnections: Infinity }

export async function receiveOn (node, meter) {
  await node.handle(SINK, stream => {
    stream.addEventListener('message', ({ data }) => meter.check(data))
    stream.addEventListener('close', ({ error }) => error != null && meter.fail(error))
  })
  await node.handle(ECHO, stream => {
    stream.addEventListener('message', ({ data }) => stream.send(data))
  })

  return addressesOf(node)[0]
}

export async function pour (stream, size) {
  let wake
  const changed = () => new Promise(resolve => { wake = resolve })

  // libp2p's own onDrain() waits only the first time
  stream.addEventListener('drain', () => wake?.())
  stream.addEventListener('close', () => wake?.())

  for (const chunk of chunks(size)) {
    stream.send(chunk)

    while (stream.writableNeedsDrain && stream.status === 'open') {
      await changed()
    }
  }
}

export async function sendFrom (node, address, size) {
  await pour(await node.dialProtocol(multiaddr(address), SINK), size)
}

export async function firstByte (node, address) {
  const target = multiaddr(address)

  return timeEcho(async byte => {
    const stream = await node.dialProtocol(target, ECHO)
    const echoed = new Promise(resolve => stream.addEventListener('message', resolve))

    stream.send(byte)

    return (await echoed).data.subarray()
  })
}

export function linkOver (createNode) {
  return {
    createNode,
    firstByte,
    receive: async (host, meter) => receiveOn(await createNode(host), meter),
    send: async (host, address, size) => sendFrom(await createNode(host), address, size)
  }
}
