import { randomFillSync } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { networkInterfaces } from 'node:os'
import { unlessThrown } from '../base/index.ts'
import { BASE_PACKET_SIZE, familyOf } from '../wire/index.ts'
import type { Network, NetworkInterface, Socket, SocketEvents } from './interface.ts'
import type { Clock, Random } from '../base/index.ts'
import type { Address } from '../wire/index.ts'

const DEFAULT_TTL = 64
const DEFAULT_MTU = 1500
const SOCKET_BUFFER_SIZE = 4 * 1024 * 1024

export const systemClock: Clock = {
  now: () => performance.now(),
  date: () => Date.now(),
  after (delay, callback) {
    const timeout = setTimeout(callback, Math.ceil(delay))

    return { cancel: () => { clearTimeout(timeout) } }
  },
  defer (callback) {
    const immediate = setImmediate(callback)

    return { cancel: () => { clearImmediate(immediate) } }
  }
}

// a call into OpenSSL for every nonce would cost more than the rest of the request
const words = new Uint32Array(512)
let wordsLeft = 0

export const systemRandom: Random = {
  bytes: length => randomFillSync(new Uint8Array(length)),
  uint32 () {
    if (wordsLeft === 0) {
      wordsLeft = randomFillSync(words).length
    }

    return words[--wordsLeft]
  }
}

async function bind (address: Address, events: SocketEvents): Promise<Socket> {
  const family = familyOf(address.host)
  const socket = createSocket({
    type: `udp${family}`,
    ipv6Only: family === 6,
    // answering at once makes each send synchronous: that is faster, and lets one packet have its own TTL
    lookup: (host, _options, callback) => { callback(null, host, family) }
  })
  const failed = (error: unknown): void => {
    if (error != null) {
      events.onError((error as NodeJS.ErrnoException).code ?? 'EIO')
    }
  }

  try {
    const listening = once(socket, 'listening')
    socket.bind({ address: address.host, port: address.port, exclusive: true })
    await listening
  } catch (error) {
    socket.close()
    throw error
  }

  try {
    socket.setRecvBufferSize(SOCKET_BUFFER_SIZE)
    socket.setSendBufferSize(SOCKET_BUFFER_SIZE)
  } catch {
    // Linux trims the request to its limit, but other systems refuse it and keep their default
  }

  socket.on('error', failed)
  socket.on('message', (packet, from) => { events.onPacket(packet, { host: from.address, port: from.port }) })

  return {
    address: { host: address.host, port: socket.address().port },
    send (packet, to, ttl) {
      try {
        if (ttl != null) {
          socket.setTTL(ttl)
        }

        // a callback costs a tick, which a stream's full packets can do without: its small ones show a failure too
        socket.send(packet, to.port, to.host, packet.length < BASE_PACKET_SIZE ? failed : undefined)

        if (ttl != null) {
          socket.setTTL(DEFAULT_TTL)
        }
      } catch (error) {
        failed(error)
      }
    },
    async close () {
      await new Promise<void>(resolve => socket.close(resolve))
    }
  }
}

function mtuOf (name: string): number {
  return unlessThrown(() => Number(readFileSync(`/sys/class/net/${name}/mtu`, 'ascii'))) ?? DEFAULT_MTU
}

function interfaces (): NetworkInterface[] {
  return Object.entries(networkInterfaces()).flatMap(([name, entries = []]) => {
    const mtu = mtuOf(name)

    return entries.map(({ address, cidr }) => ({ host: address, prefixLength: Number(cidr?.split('/')[1] ?? 0), mtu }))
  })
}

export const systemNetwork: Network = {
  bind,
  interfaces,
  resolve: async name => (await lookup(name, { all: true })).map(({ address }) => address)
}
