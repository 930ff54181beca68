import { NotStartedError, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { ListenError, callable, checkOptions, integer, shareEventLoop, started, withDefault, within } from '../base/index.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { toMultiaddr, toNodeId, toPeerId } from '../wire/index.ts'
import { ModelBasedController } from './congestion/model-based.ts'
import { Demultiplexer } from './demultiplexer.ts'
import { rdpSymbol } from './internal.ts'
import { LIBP2P_PORT, checkUserPort } from './ports.ts'
import { DriverStream } from './stream.ts'
import type { CongestionControl } from './congestion/interface.ts'
import type { DriverHandler } from './demultiplexer.ts'
import type { ConnectionDriver } from './driver.ts'
import type { RDP, RDPComponents, RDPConnectOptions, RDPHandler, RDPInit, RDPListener, RDPStatus, RDPStream } from './interface.ts'
import type { Streams } from './internal.ts'
import type { Channel, ConnectOptions, Endpoint } from '../endpoint/internal.ts'
import type { NodeId, PeerLike } from '../wire/index.ts'
import type { Logger, Startable } from '@libp2p/interface'

/**
 * How long `stop` waits for streams that are closing, in ms. libp2p gives its connections 500.
 */
const STOP_GRACE = 600

const NOT_RUNNING = 'the rdp service is not running'

const modelBased: CongestionControl = path => new ModelBasedController(path.rtt)

const RULES = {
  timeout: integer(30_000, 100),
  receiveWindow: integer(8 * 2 ** 20, 4096, 2 ** 28),
  maxStreams: integer(4096),
  maxStreamsPerPeer: integer(256),
  congestionControl: withDefault(callable<CongestionControl>('a function that makes a controller'), modelBased)
}

export class RDPService implements RDP, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/rdp'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/rdp']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint']
  readonly [rdpSymbol]: Streams = this

  readonly #components: RDPComponents
  private readonly log: Logger
  private readonly options: Required<RDPInit>
  private readonly listeners = new Map<number, DriverHandler>()
  private running?: { endpoint: Endpoint, demultiplexer: Demultiplexer }

  constructor (components: RDPComponents, init: RDPInit) {
    this.#components = components
    this.options = checkOptions('rdp', init, RULES)
    this.log = components.logger.forComponent('libp2p:tesseras:rdp')
    shareEventLoop<RDP>(this, ['listen', 'connect'], () => endpointOf(components).timeSlice)
  }

  start (): void {
    const endpoint = endpointOf(this.#components)

    this.running = { endpoint, demultiplexer: new Demultiplexer(endpoint, this.options, this.listeners) }
  }

  async stop (): Promise<void> {
    const { running } = this

    this.running = undefined
    this.listeners.clear()

    await Promise.all(running?.demultiplexer.drivers.all().map(async driver => {
      // libp2p is closing its own connections in this same phase
      if (driver.connection.sender.closing || (driver.port === LIBP2P_PORT && driver.connection.established)) {
        await within(running.endpoint.clock, STOP_GRACE, driver.whenSettled())
      }

      driver.abort(new NotStartedError('the node has stopped'))
    }) ?? [])
  }

  async listen (port: number, handler: RDPHandler): Promise<RDPListener> {
    checkUserPort(port)
    callable()(handler, 'the handler')

    return { port, close: this.accept(port, (stream, peer) => handler(stream, toPeerId(peer))) }
  }

  async connect (peer: PeerLike, port: number, options: RDPConnectOptions = {}): Promise<RDPStream> {
    const id = toNodeId(peer)
    const { signal, addresses } = options
    checkUserPort(port)

    return this.open(id, port, { signal, hints: await started(this.running, NOT_RUNNING).endpoint.resolveHints(id, addresses, { signal }) })
  }

  status (): RDPStatus[] {
    return this.running?.demultiplexer.drivers.all().map(({ channel, connection, direction, multiplexer: { scheduler: { recovery } } }) => ({
      peer: toPeerId(channel.peer),
      localPort: connection.localPort,
      remotePort: connection.remotePort,
      direction,
      state: connection.state,
      path: channel.path.kind === 'relay' ? 'relayed' : 'direct',
      address: toMultiaddr(channel.path.address),
      rtt: recovery.rtt.smoothed,
      congestionWindow: Math.round(recovery.controller.window),
      bytesInFlight: connection.sender.scoreboard.bytes
    })) ?? []
  }

  accept (port: number, handler: (stream: RDPStream, peer: NodeId, channel: Channel) => unknown): () => void {
    return this.acceptDrivers(port, driver => {
      const stream = new DriverStream(driver, this.log)
      const handle = async (): Promise<unknown> => handler(stream, driver.channel.peer, driver.channel)

      handle().catch(err => { stream.abort(err) })
    })
  }

  async open (peer: NodeId, port: number, options: ConnectOptions = {}): Promise<RDPStream> {
    return this.openDriver(peer, port, options, driver => new DriverStream(driver, this.log))
  }

  acceptDrivers (port: number, handler: DriverHandler): () => void {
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

  async openDriver<T> (peer: NodeId, port: number, options: ConnectOptions & { announce?: boolean }, wrap: (driver: ConnectionDriver) => T): Promise<T> {
    options.signal?.throwIfAborted()

    const channel = await started(this.running, NOT_RUNNING).endpoint.channels.connect(peer, options)
    const { promise, resolve, reject } = Promise.withResolvers<T>()
    const driver = started(this.running, NOT_RUNNING).demultiplexer.dial(channel, port, {
      onOpen: driver => { resolve(wrap(driver)) },
      onClose: driver => { reject(driver.error) }
    })

    if (options.announce === true) {
      driver.announce()
    }

    try {
      return await raceSignal(promise, options.signal)
    } catch (err) {
      driver.abort(err as Error)
      throw err
    }
  }
}
