// One end of some streams. It reads all that it is sent, and does each command that it reads from stdin.
import { createInterface } from 'node:readline'
import { createNode } from '../../dist/src/index.js'

const PORT = 5000
const { bootstrap, receiveBuffer } = JSON.parse(process.argv[2])
const say = line => process.stdout.write(`${JSON.stringify(line)}\n`)

// Linux grants twice what is asked
if (receiveBuffer !== undefined) {
  process.env.SOCKET_BUFFER = receiveBuffer / 2
  await import('../helpers/small-buffer.js')
}

const node = await createNode({ listen: ['0.0.0.0:0'], bootstrap })
const { rdp, dtun, udpEndpoint } = node.services
const reading = { bytes: 0, at: undefined, longestPause: 0 }
const watchers = new Set()

async function sendOne (peer, addresses, size) {
  const stream = await rdp.connect(peer, PORT, { addresses })
  const chunk = new Uint8Array(Math.min(size, 2 ** 18))

  await stream.sink(function * () {
    for (let sent = 0; sent < size; sent += chunk.length) {
      yield chunk
    }
  }())
}

const commands = {
  async send ({ peer, addresses, streams = 1, size }) {
    const outcomes = await Promise.allSettled(Array.from({ length: streams }, async () => sendOne(peer, addresses, size)))

    return { errors: outcomes.flatMap(({ reason }) => reason?.message ?? []), ...udpEndpoint.getStats().rdp_segments }
  },

  async receive ({ size }) {
    const goal = reading.bytes + size

    await new Promise(resolve => watchers.add(() => reading.bytes >= goal && resolve()))

    return reading
  }
}

await rdp.listen(PORT, async stream => {
  for await (const chunk of stream) {
    const now = performance.now()

    Object.assign(reading, { bytes: reading.bytes + chunk.length, at: now, longestPause: Math.max(reading.longestPause, now - (reading.at ?? now)) })
    watchers.forEach(watcher => watcher())
  }

  await stream.close()
})

if (bootstrap !== undefined) {
  await dtun.ready()
}

say({ peer: node.peerId.toString(), addresses: node.getMultiaddrs().map(String) })

for await (const line of createInterface(process.stdin)) {
  const { command, ...options } = JSON.parse(line)
  commands[command](options).then(say)
}

await node.stop()
