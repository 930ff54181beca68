// One end of a transfer of random bytes, which goes only as far as it is told. It does each command that it reads from stdin.
import { createHash, randomBytes } from 'node:crypto'
import { EventEmitter, on, once } from 'node:events'
import { createInterface } from 'node:readline'
import { createNode } from '../../dist/src/index.js'

const PORT = 5000
const CHUNK_SIZE = 100_000
const say = line => process.stdout.write(`${JSON.stringify(line)}\n`)

const node = await createNode({ bootstrap: process.argv.slice(2) })
const { rdp, natProxy, udpEndpoint } = node.services
const changes = new EventEmitter()
const hash = createHash('sha256')
const progress = { allowed: 0, bytes: 0, longestPause: 0, done: false }
let other

async function until (holds) {
  while (!holds()) {
    await once(changes, 'change')
  }
}

function note (chunk) {
  hash.update(chunk)
  progress.bytes += chunk.length
  changes.emit('change')

  return chunk
}

function finish (error) {
  Object.assign(progress, { done: true, error: error?.message, sha256: hash.digest('hex') })
  changes.emit('change')
}

async function * chunks (size) {
  while (progress.bytes < size) {
    await until(() => progress.bytes < progress.allowed)
    yield note(randomBytes(CHUNK_SIZE))
  }
}

async function read (stream) {
  let last

  for await (const chunk of stream) {
    progress.longestPause = Math.max(progress.longestPause, performance.now() - (last ?? performance.now()))
    last = performance.now()
    note(chunk.subarray())
  }

  await stream.close()
}

const commands = {
  async send ({ peer, size }) {
    const stream = await rdp.connect(peer, PORT)
    stream.sink(chunks(size)).then(() => finish(), finish)
  },
  allow ({ size }) {
    progress.allowed = size
    changes.emit('change')
  },
  reach: async ({ size = Infinity }) => until(() => progress.bytes >= size || progress.done),
  watch ({ peer }) { other = peer },
  async direct () {
    const paths = on(udpEndpoint, 'path')

    while (udpEndpoint.getPath(other)?.type !== 'direct') {
      await paths.next()
    }
  }
}

await rdp.listen(PORT, stream => read(stream).then(() => finish(), finish))
say({ peer: node.peerId.toString() })

for await (const line of createInterface(process.stdin)) {
  const { command, ...options } = JSON.parse(line)
  await commands[command](options)

  const { type, carrier, proxy } = udpEndpoint.getPath(other) ?? {}
  say({ ...progress, path: type, carrier, relay: proxy?.toString(), proxies: natProxy.getStatus().proxies.map(({ id }) => id.toString()) })
}

await node.stop()
