// A node on a data folder, which obeys one JSON command a line: FOLDER [sync]
import { createHash } from 'node:crypto'
import { createInterface } from 'node:readline'
import { setTimeout } from 'node:timers/promises'
import { createNode } from '../../dist/src/index.js'

const [dataDir, sync] = process.argv.slice(2)
const node = await createNode({ dataDir, listen: ['127.0.0.1:0'], syncWrites: sync != null })
const { kademlia } = node.services
const warnings = []

kademlia.addEventListener('warning', ({ detail }) => warnings.push(detail.message))

const commands = {
  // returns the keys that were acknowledged. The values do not compress.
  async put (prefix, count, size) {
    const keys = Array.from({ length: count }, (_, index) => `${prefix} ${index}`)
    const stored = await Promise.allSettled(keys.map(async key => kademlia.put(key, createHash('shake128', { outputLength: size }).update(key).digest(), { ttl: 3_600_000, minReplicas: 0 })))

    return keys.filter((_, index) => stored[index].status === 'fulfilled')
  },

  // returns the first key that is acknowledged within 10 s
  async insist (prefix) {
    for (let tries = 0; tries < 200; tries++) {
      const keys = await this.put(prefix, 1, 1)

      if (keys.length > 0) {
        return keys
      }

      await setTimeout(50)
    }

    throw new Error('stores have not resumed')
  },

  async state () {
    const keys = []

    for await (const { key } of kademlia.records()) {
      keys.push(Buffer.from(key).toString())
    }

    return { keys, warnings }
  }
}

for await (const line of createInterface(process.stdin)) {
  const [name, ...args] = JSON.parse(line)

  process.stdout.write(`${JSON.stringify(await commands[name](...args))}\n`)
}

await node.stop()
