// One end of a stream. Each module in links/ gives it the same face.
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { setTimeout } from 'node:timers/promises'
import { Meter } from '../harness/payload.js'
import { MB } from '../harness/subject.js'

const MODULES = { 'ours-dgram': 'ours', portable: 'ours', 'tcp-bbr': 'tcp', 'tcp-cubic': 'tcp' }
const SETTLE = 20
const meter = new Meter()
let link, host

export async function load (column, ip) {
  link = (await import(`../links/${MODULES[column] ?? column}.js`)).default
  host = { column, ip }
}

export const receive = async () => link.receive(host, meter)

export const send = async (address, size) => link.send(host, address, size)

export const rate = async duration => meter.rate(duration)

export async function warmUp (duration) {
  await meter.started.promise
  await setTimeout(duration)
}

// The ms from the first byte to the last
export async function receiveAll (size) {
  await meter.started.promise
  const start = performance.now()

  while (meter.total() < size) {
    await setTimeout(1)
  }

  return performance.now() - start
}

// What a UDP socket of this process is granted when it asks for much. Linux reports twice that.
export async function bufferLimit () {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 2 ** 30 }).bind(0, host.ip)

  await once(socket, 'listening')
  const size = socket.getRecvBufferSize() / 2

  socket.close()

  return size
}

export const peakMemory = () => process.resourceUsage().maxRSS * 1024 / MB

// Each dial is by a new node, and so pays for a whole handshake
export async function dial (address, count) {
  const times = []

  while (times.length < count) {
    const node = await link.createNode(host)

    await setTimeout(SETTLE)
    times.push(await link.firstByte(node, address))
    await node.stop()
  }

  return times
}
