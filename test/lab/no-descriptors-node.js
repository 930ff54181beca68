// A program that runs out of file descriptors for a while, with two nodes and a stream between them
import { closeSync, openSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { createNode } from '../../src/index.ts'

const a = await createNode({ mdns: true })
const b = await createNode({ mdns: true, bootstrap: a.getMultiaddrs() })
const accepted = Promise.withResolvers()
const descriptors = []
const warnings = []

b.services.udpEndpoint.addEventListener('warning', ({ detail }) => warnings.push(detail.message))
await a.services.rdp.listen(9, accepted.resolve)
const stream = await b.services.rdp.connect(a.peerId, 9)

try {
  for (;;) {
    descriptors.push(openSync('/dev/null'))
  }
} catch {
  // that was the last
}

await sleep(5_500)
b.services.udpEndpoint.networkChanged()
await b.services.natDetector.detect()
await stream.sink([new Uint8Array(100_000)])

let received = 0

for await (const chunk of await accepted.promise) {
  received += chunk.length
}

descriptors.forEach(descriptor => closeSync(descriptor))
await Promise.all([a.stop(), b.stop()])
process.stdout.write(JSON.stringify({ received, warnings }))
