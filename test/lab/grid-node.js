// One node of the grid. It echoes on a libp2p protocol, and dials the peer IDs that it reads from stdin.
import { createInterface } from 'node:readline'
import { peerIdFromString } from '@libp2p/peer-id'
import { createNode } from '../../dist/src/index.js'

const PROTOCOL = '/echo/1.0.0'
const created = performance.now()
const node = await createNode({ listen: ['0.0.0.0:4000'], ...JSON.parse(process.argv[2]) })
const { udpEndpoint } = node.services
const say = line => process.stdout.write(`${JSON.stringify(line)}\n`)

async function echo (stream, text) {
  const message = new Promise(resolve => stream.addEventListener('message', resolve, { once: true }))
  stream.send(Buffer.from(text))

  return Buffer.from((await message).data.subarray()).toString()
}

async function becomesDirect (peer, limit) {
  const signal = AbortSignal.timeout(limit)

  await new Promise(resolve => {
    const check = () => udpEndpoint.getPath(peer)?.type === 'direct' && resolve()
    udpEndpoint.addEventListener('path', check, { signal })
    signal.addEventListener('abort', resolve)
    check()
  })
}

async function dial (peer, limit) {
  const start = performance.now()
  const stream = await node.dialProtocol(peerIdFromString(peer), PROTOCOL)
  const first = await echo(stream, 'first')
  const firstByte = performance.now() - start
  await becomesDirect(peer, limit)
  const { type, carrier } = udpEndpoint.getPath(peer)

  return { firstByte, sinceCreated: start + firstByte - created, path: type, carrier, settled: performance.now() - start, echoes: [first, await echo(stream, 'second')] }
}

await node.handle(PROTOCOL, stream => stream.addEventListener('message', ({ data }) => stream.send(data)))
say({ peerId: node.peerId.toString() })

for await (const line of createInterface(process.stdin)) {
  const { peer, limit } = JSON.parse(line)
  dial(peer, limit).then(result => say({ peer, ...result }), error => say({ peer, error: error.message }))
}

await node.stop()
