import { randomFillSync } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { lookup, resolveTxt } from 'node:dns/promises'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { networkInterfaces } from 'node:os'
import { unlessThrown } from '../base/index.ts'
import { BASE_PACKET_SIZE, ETHERNET_MTU, MIN_MTU, familyOf } from '../wire/index.ts'
import { fitsBacklog } from './backlog.ts'
import { loadAddon } from './native/addons.ts'
import { NativeSocket } from './native/socket.ts'
import type { Network, NetworkInterface, Socket, SocketEvents } from './interface.ts'
import type { Clock, Random } from '../base/index.ts'
import type { Address, Family } from '../wire/index.ts'
import type { Socket as DgramSocket } from 'node:dgram'
import type { NetworkInterfaceInfo } from 'node:os'

const DEFAULT_TTL = 64
const NO_MAC = '00:00:00:00:00:00'
const DISCARD_PORT = 9
const IS_LINUX = process.platform === 'linux' || process.platform === 'android'

export const SOCKET_BUFFER_SIZE = 4 * 1024 * 1024

interface Sharing {
  reuseAddr?: boolean
  reusePort?: boolean
}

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

/**
 * A socket whose calls take effect before they return. That is faster, and lets one packet have options of its own.
 */
export function createSynchronousSocket (family: Family, sharing?: Sharing): DgramSocket {
  return createSocket({
    type: `udp${family}`,
    ipv6Only: family === 6,
    ...sharing,
    lookup: (host, _options, callback) => { callback(null, host, family) }
  })
}

/**
 * Returns the size of the receive buffer that was granted
 */
function enlargeBuffers (socket: DgramSocket): number | undefined {
  // Linux trims the request to its limit, but other systems refuse it and keep their default
  unlessThrown(() => { socket.setRecvBufferSize(SOCKET_BUFFER_SIZE) })
  unlessThrown(() => { socket.setSendBufferSize(SOCKET_BUFFER_SIZE) })

  // Linux reports twice what it granted, the other half being for its own bookkeeping
  return unlessThrown(() => socket.getRecvBufferSize() / (IS_LINUX ? 2 : 1))
}

/**
 * The narrowest way that this system has to let a wildcard socket and specific ones have one port
 */
function narrowestSharing (): Sharing {
  const [major, minor] = process.versions.node.split('.').map(Number)

  // Windows allows that as it is
  if (process.platform === 'win32') {
    return {}
  }

  // SO_REUSEPORT admits only this user's programs. On the BSDs it is what `reuseAddr` sets.
  return IS_LINUX && (major === 22 ? minor >= 12 : major > 23 || (major === 23 && minor >= 1)) ? { reusePort: true } : { reuseAddr: true }
}

/**
 * Node queues what the kernel has no room for, with no limit of its own. Other runtimes may not say how much that is.
 */
function hasRoomFor (socket: DgramSocket, packet: Uint8Array): boolean {
  const sends = socket.getSendQueueCount?.() ?? 0

  return sends === 0 || fitsBacklog(sends + 1, socket.getSendQueueSize() + packet.length)
}

async function bind (address: Address, events: SocketEvents, sharing?: Sharing): Promise<Socket> {
  const socket = createSynchronousSocket(familyOf(address.host), sharing)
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

  socket.on('error', failed)
  socket.on('message', (packet, from) => { events.onPacket(packet, { host: from.address, port: from.port }) })

  return {
    address: { host: address.host, port: socket.address().port },
    receiveBufferSize: enlargeBuffers(socket),

    // node:dgram cannot set IP_DONTFRAG or IP_MTU_DISCOVER
    mayFragment: true,
    send (packet, to, ttl) {
      try {
        if (!hasRoomFor(socket, packet)) {
          events.onError('ENOBUFS')

          return
        }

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

/**
 * Gives nothing if the addon is absent, or the kernel lacks what it needs
 */
function bindNative (address: Address, events: SocketEvents): Socket | undefined {
  const { addon } = loadAddon('socket')

  try {
    return addon == null ? undefined : new NativeSocket(addon, address, events, SOCKET_BUFFER_SIZE)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOPROTOOPT') {
      throw error
    }
  }
}

/**
 * Only Linux tells. Elsewhere a link with no hardware address is a tunnel, which may be as narrow as any.
 */
function mtuOf (name: string, { mac, internal }: NetworkInterfaceInfo): number {
  // an alias such as eth0:1 has no entry of its own
  const device = name.split(':')[0]

  return unlessThrown(() => Number(readFileSync(`/sys/class/net/${device}/mtu`, 'ascii'))) ?? (mac === NO_MAC && !internal ? MIN_MTU : ETHERNET_MTU)
}

function interfaces (): NetworkInterface[] {
  return Object.entries(networkInterfaces()).flatMap(([name, entries = []]) => {
    const mtu = entries.length === 0 ? 0 : mtuOf(name, entries[0])

    return entries.map(({ address, cidr }) => ({ host: address, prefixLength: Number(cidr?.split('/')[1] ?? 0), mtu }))
  })
}

/**
 * Connecting a UDP socket makes the system look up the route and choose a source, with no packet sent
 */
function sourceFor (host: string): string | undefined {
  const socket = createSynchronousSocket(familyOf(host))
  socket.on('error', () => {})

  try {
    socket.bind({ port: 0, exclusive: true })

    // a failure is reported only later, so each step is checked by a call that throws
    socket.address()
    socket.connect(DISCARD_PORT, host)

    return unlessThrown(() => socket.remoteAddress()) == null ? undefined : socket.address().address
  } finally {
    socket.close()
  }
}

export const systemNetwork: Network = {
  bind: async (address, events, options) => (options?.native === true ? bindNative(address, events) : undefined) ?? bind(address, events),
  bindShared: async (address, events) => bind(address, events, narrowestSharing()),
  interfaces,
  sourceFor,

  // only port mapping needs these, so most nodes never load them
  defaultGateway: async () => (await import('./router/gateway.ts')).defaultGateway(),
  request: async (request, signal) => (await import('./router/http.ts')).request(request, signal),
  resolve: async name => (await lookup(name, { all: true })).map(({ address }) => address),
  resolveTxt: async name => (await resolveTxt(name)).map(strings => strings.join(''))
}
