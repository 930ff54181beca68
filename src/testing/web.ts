import { isIP } from '@chainsafe/is-ip'
import { ListenError, sleep } from '../base/index.ts'
import { WILDCARD, familyOf, formatAddress } from '../wire/index.ts'
import { HostClock } from './host-clock.ts'
import type { Host } from './api/devices.ts'
import type { Device } from './realm.ts'
import type { SocketTable } from './sockets.ts'
import type { World } from './world.ts'
import type { Web, WebConnection, WebConnectionEvents, WebPort, WebPortOwner, WebPortSettings } from '../platform/web.ts'
import type { Address, WebAddress } from '../wire/index.ts'

/**
 * TCP, TLS and the WebSocket upgrade
 */
const HANDSHAKE_ROUND_TRIPS = 3
const SYN_INTERVAL = 1_000

type WebHost = Host & Device & {
  readonly online: boolean
  readonly sockets: SocketTable
  owns(ip: string): boolean
  sourceFor(destination: string): string | undefined
}

/**
 * One run of a program on a host, at the address that it had when a connection was made
 */
interface End {
  readonly host: WebHost
  readonly process: SocketTable
  readonly ip: string
  events?: WebConnectionEvents
}

interface WebListener {
  readonly host: WebHost
  readonly process: SocketTable
  readonly address: Address
  readonly owner: WebPortOwner
}

const listenersByWorld = new WeakMap<World, Set<WebListener>>()

function delayBetween (a: WebHost, b: WebHost): number {
  return a === b ? 0 : a.realm.core.settings.delay + a.link.settings.delay + b.link.settings.delay
}

function areJoined (a: WebHost, b: WebHost): boolean {
  return a === b || (a.online && b.online && !a.realm.world.separates(a, b))
}

/**
 * A host's web connections. They take the links' delay, and go silent with a cut link, a partition
 * or a change of address. They have no random loss and no limit on bandwidth, and no filter or tap sees them.
 */
export class SimulatedWeb implements Web {
  private readonly host: WebHost
  private readonly process: SocketTable
  private readonly listeners: Set<WebListener>

  /**
   * Packets on their way belong to no host's timers
   */
  private readonly wire: HostClock

  constructor (host: WebHost) {
    this.host = host
    this.process = host.sockets
    this.listeners = listenersByWorld.get(host.realm.world) ?? new Set()
    listenersByWorld.set(host.realm.world, this.listeners)
    this.wire = new HostClock(host.realm.world.scheduler)
  }

  obstacle ({ scheme }: WebAddress): string | undefined {
    return scheme === 'wss' ? undefined : `the simulator has no ${scheme}`
  }

  async listen ({ listen }: WebPortSettings, owner: WebPortOwner): Promise<WebPort> {
    const { host, process, listeners: open } = this
    const listeners = listen.map(address => ({ host, process, address, owner }))
    const taken = listeners.find(({ address }) => [...open].some(other => other.process === process && formatAddress(other.address) === formatAddress(address)))

    if (taken != null) {
      throw new ListenError(`cannot listen on TCP ${formatAddress(taken.address)}: the port is in use`)
    }

    listeners.forEach(listener => open.add(listener))

    return {
      addresses: () => listeners.map(({ address: { host, port } }) => ({ scheme: 'wss', host, port })),
      close: async () => { listeners.forEach(listener => open.delete(listener)) }
    }
  }

  async dial ({ host: name, port }: WebAddress, events: WebConnectionEvents, signal: AbortSignal): Promise<WebConnection> {
    const { host, process } = this
    const ips = isIP(name) ? [name] : await process.resolve(name)

    // as if it tried all of a name's addresses at once
    const ip = ips.find(ip => host.sourceFor(ip) != null && this.find({ host: ip, port }) != null) ?? ips[0]
    const source = host.sourceFor(ip)

    if (source == null) {
      throw new Error('connect ENETUNREACH')
    }

    for (; ; await sleep(process.clock, SYN_INTERVAL, signal)) {
      const listener = this.find({ host: ip, port })

      if (listener != null && areJoined(host, listener.host)) {
        await sleep(process.clock, 2 * HANDSHAKE_ROUND_TRIPS * delayBetween(host, listener.host), signal)

        const near: End = { host, process, ip: source, events }
        const far: End = { host: listener.host, process: listener.process, ip }

        if (this.find({ host: ip, port }) === listener) {
          far.events = listener.owner.accept(this.connection(far, near), familyOf(ip) === 4 && listener.host.nat !== host.nat ? this.outsideIp(source) : source)

          return this.connection(near, far)
        }
      }
    }
  }

  private find ({ host: ip, port }: Address): WebListener | undefined {
    return [...this.listeners].find(({ host, process, address }) => address.port === port && host.sockets === process &&
      (address.host === ip || address.host === WILDCARD[familyOf(ip)]) && (host === this.host ? host.owns(ip) : host.ips.includes(ip) && (host.nat == null || host.nat === this.host.nat)))
  }

  private outsideIp (source: string): string {
    let ip = source

    for (let nat = this.host.nat; nat != null; nat = nat.nat) {
      ip = nat.ip
    }

    return ip
  }

  private connection (from: End, to: End): WebConnection {
    const carry = (arrive: () => void): void => {
      this.wire.after(delayBetween(from.host, to.host), () => {
        if (areJoined(from.host, to.host) && from.host.owns(from.ip) && to.host.owns(to.ip) && !to.process.clock.suspended) {
          arrive()
        }
      })
    }

    return {
      scheme: 'wss',
      send: packet => { carry(() => to.events?.onPacket(Uint8Array.from(packet))) },
      close: () => {
        from.events = undefined
        carry(() => {
          const { events } = to
          to.events = undefined
          events?.onClose(new Error('the other end closed it'))
        })
      }
    }
  }
}
