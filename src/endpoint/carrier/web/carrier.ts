import { Hook, ListenError } from '../../../base/index.ts'
import { NO_PORT, WILDCARD, compareScopes, familyOf, formatAddress, scopeOf } from '../../../wire/index.ts'
import { WebRoute } from './route.ts'
import type { WebOptions } from './options.ts'
import type { Counters } from '../../../base/index.ts'
import type { Web, WebConnection, WebConnectionEvents, WebPort, WebPortOwner } from '../../../platform/web.ts'
import type { Address, Contact, Family, WebAddress } from '../../../wire/index.ts'
import type { Context } from '../../context.ts'
import type { Carrier, PacketHandler } from '../interface.ts'
import type { Logger } from '@libp2p/interface'

export interface WebCarrierComponents {
  context: Context
  web?: Web
  logger: Logger
  onPacket: PacketHandler
  listenUdp: WebPortOwner['listenUdp']

  /**
   * The IP addresses that a wildcard stands for
   */
  hosts(family: Family): string[]
}

/**
 * Holds the web connections: those that clients make to our web port, and ours to the ports of others
 */
export class WebCarrier implements Carrier {
  /**
   * We have gained or lost a connection to a server
   */
  readonly onChange = new Hook()
  readonly onClose = new Hook<[route: WebRoute]>()
  readonly options: WebOptions
  private readonly components: WebCarrierComponents
  private readonly routes = new Set<WebRoute>()

  /**
   * By the server's UDP address
   */
  private readonly dialled = new Map<string, { contact: Contact, route: WebRoute }>()
  private readonly counters: Counters<'dialled' | 'accepted' | 'sent' | 'received' | 'dropped'>
  private port?: Promise<WebPort | undefined>
  private listening?: WebPort
  private serial = 0

  constructor (components: WebCarrierComponents, options: WebOptions) {
    const { stats } = components.context
    this.components = components
    this.options = options
    this.counters = stats.counters('web', 'Web connections, and the packets that they carried', ['dialled', 'accepted', 'sent', 'received', 'dropped'])
    stats.gauges('web_connections', 'Open web connections', () => ({ servers: this.dialled.size, clients: this.routes.size - this.dialled.size }))
  }

  get hasPort (): boolean {
    return this.listening != null
  }

  /**
   * The servers that we are connected to
   */
  get servers (): Contact[] {
    return [...this.dialled.values()].map(({ contact }) => contact)
  }

  /**
   * Opens the web port, if the user asked for one. Rejects with `ListenError`.
   */
  async listen (): Promise<void> {
    const { context: { stats, warn }, web, logger, listenUdp } = this.components

    if (this.options.listen.length === 0) {
      return
    }

    if (web?.listen == null) {
      throw new ListenError('this platform cannot open a web port')
    }

    const opening = web.listen(this.options, { log: logger, stats, warn, listenUdp, accept: (connection, host) => this.accept(connection, host) })
    this.port = opening.catch(() => undefined)
    this.listening = await opening
  }

  /**
   * The ways into our web port, those that reach farthest first
   */
  addresses (): WebAddress[] {
    const { context: { id }, hosts } = this.components
    const expand = (address: WebAddress): WebAddress[] => address.host === WILDCARD[familyOf(address.host)]
      ? hosts(familyOf(address.host)).filter(host => scopeOf(host) !== 'link-local').map(host => ({ ...address, host }))
      : [address]
    const own = this.listening?.addresses().flatMap(expand).sort((a, b) => compareScopes(scopeOf(b.host), scopeOf(a.host))) ?? []

    return (this.hasPort && this.options.announce.length > 0 ? this.options.announce : own).map(address => ({ ...address, id }))
  }

  obstacle (address: WebAddress): string | undefined {
    const { web } = this.components

    return web == null ? 'this platform has no web connections' : web.obstacle(address)
  }

  /**
   * The route leads to no address until it is adopted
   */
  async dial (address: WebAddress, signal: AbortSignal): Promise<WebRoute> {
    let events: WebConnectionEvents | undefined // eslint-disable-line prefer-const
    const obstacle = this.obstacle(address)

    if (obstacle != null || this.components.web == null) {
      throw new Error(obstacle)
    }

    const connection = await this.components.web.dial(address, {
      onPacket: packet => events?.onPacket(packet),
      onClose: reason => events?.onClose(reason),
      onDrop: () => { this.counters.dropped++ }
    }, signal)
    const route = this.add(connection, WILDCARD[4])
    events = this.eventsOf(route)
    this.counters.dialled++

    return route
  }

  /**
   * From now on the route stands for this server's UDP address
   */
  adopt (route: WebRoute, contact: Contact): void {
    const older = this.dialled.get(formatAddress(contact.address))?.route

    if (!this.routes.has(route)) {
      throw new Error('the connection closed at once')
    }

    route.address = contact.address
    this.dialled.set(formatAddress(contact.address), { contact, route })
    this.onChange.emit()

    if (older != null) {
      this.drop(older, 'a new one has replaced it')
    }
  }

  routeTo (address: Address): WebRoute | undefined {
    return this.dialled.size === 0 ? undefined : this.dialled.get(formatAddress(address))?.route
  }

  canReach (address: Address): boolean {
    return this.routeTo(address) != null
  }

  drop (route: WebRoute, reason: string): void {
    if (!this.routes.delete(route)) {
      return
    }

    this.components.context.log('the web connection with %a has ended: %s', route, reason)
    route.close()
    this.onClose.emit(route)

    if (this.routeTo(route.address) === route) {
      this.dialled.delete(formatAddress(route.address))
      this.onChange.emit()
    }
  }

  async close (): Promise<void> {
    this.routes.forEach(route => { route.close() })
    this.routes.clear()
    this.dialled.clear()
    this.listening = undefined
    await (await this.port)?.close()
  }

  private accept (connection: WebConnection, host: string): WebConnectionEvents {
    this.counters.accepted++

    return this.eventsOf(this.add(connection, host))
  }

  private add (connection: WebConnection, host: string): WebRoute {
    const { clock, signal } = this.components.context
    const route: WebRoute = new WebRoute({
      key: `web:${this.serial++}`,
      address: { host, port: NO_PORT },
      connection,
      clock,
      onSend: () => { this.counters.sent++ },
      onUnused: () => { this.drop(route, 'it carries no channel') }
    })

    this.routes.add(route)

    if (signal.aborted) {
      this.drop(route, 'the node has stopped')
    }

    return route
  }

  private eventsOf (route: WebRoute): WebConnectionEvents {
    return {
      onPacket: packet => {
        this.counters.received++
        this.components.onPacket(packet, route)
      },
      onClose: reason => { this.drop(route, reason.message) }
    }
  }
}
