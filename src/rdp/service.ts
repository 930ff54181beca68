import { NotStartedError, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { abortable, within } from '../base/async.ts'
import { implementation } from '../base/components.ts'
import { ListenError } from '../base/errors.ts'
import { checkOptions, integer, invalid } from '../base/options.ts'
import { resolveHints } from '../endpoint/hints.ts'
import { EndpointService } from '../endpoint/service.ts'
import { toNodeId, toPeerId } from '../wire/id.ts'
import { toMultiaddr } from '../wire/multiaddr.ts'
import { ModelBasedController } from './congestion/model-based.ts'
import { LIBP2P_PORT, checkUserPort } from './ports.ts'
import { LinkStream } from './stream.ts'
import { Switchboard } from './switchboard.ts'
import type { CongestionControl } from './congestion/interface.ts'
import type { RDP, RDPComponents, RDPConnectOptions, RDPHandler, RDPInit, RDPListener, RDPStatus, RDPStream } from './interface.ts'
import type { Link } from './link.ts'
import type { LinkHandler } from './switchboard.ts'
import type { Rule } from '../base/options.ts'
import type { Channel, ConnectOptions, Endpoint } from '../endpoint/internal.ts'
import type { NodeId, PeerLike } from '../wire/id.ts'
import type { Logger, Startable } from '@libp2p/interface'

/**
 * How long `stop` waits for streams that are closing, in ms. libp2p gives its connections 500.
 */
const STOP_GRACE = 600

const modelBased: CongestionControl = path => new ModelBasedController(path.rtt)

const congestionControl: Rule<CongestionControl> = (value = modelBased, name) => {
  if (typeof value !== 'function') {
    throw invalid(name, 'a function that makes a controller', value)
  }

  return value as CongestionControl
}

const RULES = {
  timeout: integer(30_000, 100),
  receiveWindow: integer(8 * 2 ** 20, 4096, 2 ** 28),
  maxStreams: integer(4096),
  maxStreamsPerPeer: integer(256),
  congestionControl
}

export class RDPService implements RDP, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/rdp'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/rdp']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint']

  private readonly components: RDPComponents
  private readonly options: Required<RDPInit>
  private readonly listeners = new Map<number, LinkHandler>()
  private running?: { endpoint: Endpoint, switchboard: Switchboard }
  private logger?: Logger

  constructor (components: RDPComponents, init: RDPInit) {
    this.components = components
    this.options = checkOptions('rdp', init, RULES)
  }

  private get log (): Logger {
    this.logger ??= this.components.logger.forComponent('libp2p:tesseras:rdp')

    return this.logger
  }

  start (): void {
    const endpoint = implementation(this.components.udpEndpoint, EndpointService, 'udpEndpoint')

    this.running = { endpoint, switchboard: new Switchboard(endpoint, this.options, this.listeners) }
  }

  async stop (): Promise<void> {
    const { running } = this

    this.running = undefined
    this.listeners.clear()

    await Promise.all(running?.switchboard.links.all().map(async link => {
      // libp2p is closing its own connections in this same phase
      if (link.connection.sender.closing || (link.port === LIBP2P_PORT && link.connection.established)) {
        await within(running.endpoint.clock, STOP_GRACE, link.whenSettled())
      }

      link.abort(new NotStartedError('the node has stopped'))
    }) ?? [])
  }

  async listen (port: number, handler: RDPHandler): Promise<RDPListener> {
    checkUserPort(port)

    if (typeof handler !== 'function') {
      throw invalid('the handler', 'a function', handler)
    }

    return { port, close: this.accept(port, (stream, peer) => handler(stream, toPeerId(peer))) }
  }

  async connect (peer: PeerLike, port: number, options: RDPConnectOptions = {}): Promise<RDPStream> {
    const id = toNodeId(peer)
    const { signal, addresses } = options
    checkUserPort(port)

    return this.open(id, port, { signal, hints: await resolveHints(this.started().endpoint, id, addresses, { signal }) })
  }

  status (): RDPStatus[] {
    return this.running?.switchboard.links.all().map(({ channel, connection, direction }) => ({
      peer: toPeerId(channel.peer),
      localPort: connection.localPort,
      remotePort: connection.remotePort,
      direction,
      state: connection.state,
      path: channel.path.relayed ? 'relayed' : 'direct',
      address: toMultiaddr(channel.path.address),
      rtt: connection.sender.flight.rtt.smoothed,
      congestionWindow: Math.round(connection.sender.flight.controller.window),
      bytesInFlight: connection.sender.flight.bytes
    })) ?? []
  }

  /**
   * Listens on any port, reserved ones too, until the node stops or the returned
   * function is called. If the handler throws or rejects, the stream is aborted.
   */
  accept (port: number, handler: (stream: RDPStream, peer: NodeId, channel: Channel) => unknown): () => void {
    return this.acceptLinks(port, link => {
      const stream = new LinkStream(link, this.log)
      const handle = async (): Promise<unknown> => handler(stream, link.channel.peer, link.channel)

      handle().catch(err => { stream.abort(err) })
    })
  }

  /**
   * Connects to any port, reserved ones too
   */
  async open (peer: NodeId, port: number, options: ConnectOptions = {}): Promise<RDPStream> {
    return this.openLink(peer, port, options, link => new LinkStream(link, this.log))
  }

  /**
   * The handler must give the link its `user` before it returns
   */
  acceptLinks (port: number, handler: LinkHandler): () => void {
    if (this.listeners.has(port)) {
      throw new ListenError(`RDP port ${port} is already in use`)
    }

    this.listeners.set(port, handler)

    return () => {
      if (this.listeners.get(port) === handler) {
        this.listeners.delete(port)
      }
    }
  }

  /**
   * `wrap` gives the link its `user`, and is called before any data is delivered
   */
  async openLink<T> (peer: NodeId, port: number, options: ConnectOptions, wrap: (link: Link) => T): Promise<T> {
    options.signal?.throwIfAborted()

    const channel = await this.started().endpoint.channels.connect(peer, options)
    const { promise, resolve, reject } = Promise.withResolvers<T>()
    const link = this.started().switchboard.dial(channel, port, {
      onOpen: link => { resolve(wrap(link)) },
      onClose: link => { reject(link.error) }
    })

    try {
      return await abortable(promise, options.signal)
    } catch (err) {
      link.abort(err as Error)
      throw err
    }
  }

  private started (): { endpoint: Endpoint, switchboard: Switchboard } {
    if (this.running === undefined) {
      throw new NotStartedError('the rdp service is not running')
    }

    return this.running
  }
}
