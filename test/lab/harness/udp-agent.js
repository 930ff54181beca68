// One UDP socket, driven by JSON lines on stdin, that prints each packet it gets

import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { promisify } from 'node:util'

const [type, port, group] = process.argv.slice(2)
const socket = createSocket({ type, recvBufferSize: 1 << 22 })
const send = promisify(socket.send.bind(socket))
const print = event => process.stdout.write(`${JSON.stringify(event)}\n`)

socket.on('message', (data, from) => print({ text: data.toString(), host: from.address, port: from.port }))
await once(socket.bind(Number(port)), 'listening')

if (group !== undefined) {
  socket.addMembership(group)
}

print('ready')

for await (const line of createInterface({ input: process.stdin })) {
  const { text, to, ttl = 64, count = 1 } = JSON.parse(line)

  socket.setTTL(ttl)

  for (let i = 0; i < count; i++) {
    await send(text, to.port, to.host)
  }

  process.stderr.write('sent\n')
}

socket.close()
