import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { setTimeout } from 'node:timers/promises'

const BURST = 10
const PATIENCE = 300

async function open (ip) {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 1 << 22 })

  await once(socket.bind(0, ip), 'listening')

  return socket
}

export async function echo (ip) {
  const socket = await open(ip)

  return socket.on('message', (packet, { port, address }) => socket.send(packet, port, address)).address()
}

export async function probe (ip, { port, address }, count) {
  const socket = await open(ip)
  const times = []

  socket.on('message', packet => times.push(performance.now() - Number(packet)))

  for (let sent = 1; sent <= count; sent++) {
    socket.send(String(performance.now()), port, address)

    if (sent % BURST === 0) {
      await setTimeout(1)
    }
  }

  await setTimeout(PATIENCE)

  if (times.length === 0) {
    throw new Error('the path carries nothing')
  }

  return { times, loss: 100 * (1 - Math.sqrt(times.length / count)) }
}
