import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { TypedEventEmitter, isStartable, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { logger } from '@libp2p/logger'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { MemoryDatastore } from 'datastore-core/memory'
import { checkOptions, integer, invalid, listOf, object, optional } from '../base/index.ts'
import { WILDCARD, familyOf, formatAddress, ipAddress } from '../wire/index.ts'
import { SimulatedHost } from './host.ts'
import type { Host } from './api/devices.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { Platform } from '../platform/interface.ts'
import type { ComponentLogger, ConnectionGater, Logger, PeerId, PrivateKey, Startable } from '@libp2p/interface'
import type { Datastore } from 'interface-datastore'

export interface ServicesInit {
  /**
   * @default the first free port from 4000 that no other node of this host has had; name it to restart a node
   */
  port?: number

  /**
   * The IP addresses to listen on
   *
   * @default the wildcard address of each of the host's families
   */
  listen?: string[]

  /**
   * @default an Ed25519 key drawn from the network's seed
   */
  privateKey?: PrivateKey

  /**
   * @default a new one in memory
   */
  datastore?: Datastore
  connectionGater?: ConnectionGater
}

/**
 * Services running on a simulated host, without the rest of libp2p
 */
export interface SimulatedNode<Services> {
  readonly services: Services
  readonly host: Host
  readonly peerId: PeerId
  readonly privateKey: PrivateKey
  readonly datastore: Datastore
  readonly port: number

  /**
   * `host:port` as the host itself sees it, and so private behind a NAT
   */
  readonly address: string
  start(): Promise<void>
  stop(): Promise<void>
}

export type ServiceFactories<Services> = { [Key in keyof Services]: (components: never) => Services[Key] }

const RULES = {
  port: optional(integer(0, 0, 65_535)),
  listen: optional(listOf(ipAddress)),
  privateKey: optional(object<PrivateKey>()),
  datastore: optional(object<Datastore>()),
  connectionGater: optional(object<ConnectionGater>())
}

const FIRST_PORT = 4000

/**
 * What libp2p hands out as `undefined` when it is missing, without throwing
 */
const OPTIONAL_COMPONENTS = ['metrics', 'connectionProtector', 'dns', 'then']

const loggers = new Map<string, Logger>()

/**
 * Thousands of nodes share one logger for each name
 */
const sharedLogger: ComponentLogger = {
  forComponent (name) {
    const log = loggers.get(name) ?? logger(name)

    loggers.set(name, log)

    return log
  }
}

function namedError (name: string, message: string): Error {
  return Object.assign(new Error(message), { name })
}

const strictAccess: ProxyHandler<Record<string | symbol, unknown>> = {
  get (components, key) {
    if (components[key] == null && typeof key === 'string' && !OPTIONAL_COMPONENTS.includes(key)) {
      throw namedError('MissingServiceError', `${key} not set`)
    }

    return components[key]
  }
}

function declared (service: unknown, symbol: symbol): unknown[] {
  const list: unknown = Reflect.get(Object(service), symbol)

  return Array.isArray(list) ? list : []
}

function checkDependencies (services: Record<string, unknown>): void {
  const provided = Object.values(services).flatMap(service => declared(service, serviceCapabilities))

  for (const [key, service] of Object.entries(services)) {
    const missing = declared(service, serviceDependencies).find(capability => !provided.includes(capability))

    if (missing !== undefined) {
      throw namedError('UnmetServiceDependenciesError', `the service "${key}" needs "${String(missing)}", which no other service provides`)
    }
  }
}

function drawKey ({ random, crypto }: Platform): PrivateKey {
  const seed = random.bytes(32)

  return privateKeyFromRaw(Uint8Array.of(...seed, ...crypto.signer(seed).publicKey))
}

/**
 * Ports that nodes have taken, though they may be stopped or not have bound them yet
 */
const reservedPorts = new WeakMap<Platform, Set<number>>()

function reservePort (host: SimulatedHost, wanted?: number): number {
  const reserved = reservedPorts.get(host.platform) ?? new Set()
  let port = wanted ?? FIRST_PORT

  if (wanted === undefined) {
    while (reserved.has(port) || !host.sockets.isFree(port)) {
      port++
    }
  }

  reservedPorts.set(host.platform, reserved.add(port))

  return port
}

class Node<Services> implements SimulatedNode<Services> {
  readonly services: Services
  readonly host: Host
  readonly peerId: PeerId
  readonly privateKey: PrivateKey
  readonly datastore: Datastore
  port: number
  private readonly listen?: string[]
  private readonly startables: Startable[]
  private readonly endpoint?: Pick<Endpoint, 'listen'>
  private started = false

  constructor (host: SimulatedHost, factories: ServiceFactories<Services>, init: ServicesInit) {
    const { port, listen, privateKey = drawKey(host.platform), datastore = new MemoryDatastore(), connectionGater = {} } = checkOptions('startServices', init, RULES)
    const peerId = peerIdFromPrivateKey(privateKey)
    const services: Record<string, unknown> = {}
    const components: Record<string, unknown> = { peerId, privateKey, logger: sharedLogger, events: new TypedEventEmitter(), datastore, connectionGater }
    const strict = new Proxy(components, strictAccess)

    for (const [key, factory] of Object.entries<(components: never) => unknown>(factories)) {
      components[key] = services[key] = factory(strict as never)
    }

    checkDependencies(services)
    this.services = services as Services
    this.host = host
    this.peerId = peerId
    this.privateKey = privateKey
    this.datastore = datastore
    this.port = reservePort(host, port)
    this.listen = listen
    this.startables = Object.values(components).filter(isStartable)
    this.endpoint = services.udpEndpoint as Endpoint | undefined
  }

  get address (): string {
    const [ip = this.host.ip] = this.listen ?? []
    const family = familyOf(ip)

    return formatAddress({ host: ip === WILDCARD[family] ? this.host.ips.find(own => familyOf(own) === family) ?? ip : ip, port: this.port })
  }

  async start (): Promise<void> {
    if (this.started) {
      return
    }

    this.started = true

    try {
      await this.phase('beforeStart')
      await this.phase('start')

      for (const host of this.listen ?? new Set(this.host.ips.map(ip => WILDCARD[familyOf(ip)]))) {
        this.port = (await this.endpoint?.listen({ host, port: this.port }))?.port ?? this.port
      }

      await this.phase('afterStart')
    } catch (err) {
      await this.stop()
      throw err
    }
  }

  async stop (): Promise<void> {
    if (this.started) {
      this.started = false
      await this.phase('beforeStop')
      await this.phase('stop')
      await this.phase('afterStop')
    }
  }

  private async phase (name: keyof Startable): Promise<void> {
    await Promise.all(this.startables.map(async component => component[name]?.()))
  }
}

/**
 * Builds and starts services as libp2p would, but with only the components that
 * set no timers of their own, so that they can run on virtual time. The service
 * under the key `udpEndpoint` is made to listen.
 */
export async function startServices<Services> (host: Host, factories: ServiceFactories<Services>, init: ServicesInit = {}): Promise<SimulatedNode<Services>> {
  if (!(host instanceof SimulatedHost)) {
    throw invalid('host', 'the result of addHost()', host)
  }

  const node = new Node(host, factories, init)

  await node.start()

  return node
}
