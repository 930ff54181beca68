// A node on a data folder, which says what it found there: FOLDER PORT [BOOTSTRAP]
import { setImmediate } from 'node:timers/promises'
import { createNode } from '../../dist/src/index.js'

const [dataDir, port, ...bootstrap] = process.argv.slice(2)
const node = await createNode({ dataDir, listen: [`127.0.0.1:${port}`], bootstrap, nodeManager: { joinTimeout: 1000 } })
const { kademlia, nodeGraph, nodeManager } = node.services
const [warnings, keys] = [[], []]

for (const service of [kademlia, nodeGraph]) {
  service.addEventListener('warning', ({ detail }) => warnings.push(detail.message))
}

for await (const { key } of kademlia.records()) {
  keys.push(Buffer.from(key).toString())
}

await setImmediate()
await nodeGraph.flush()
process.stdout.write(`${JSON.stringify({ address: String(node.getMultiaddrs()[0]), status: nodeManager.status, keys, warnings })}\n`)
