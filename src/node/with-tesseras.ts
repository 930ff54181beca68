import { InvalidParametersError } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { callable, checkOptions, listOf, object, optional, rule, unlessThrown } from '../base/index.ts'
import { choosePlatform } from '../platform/default.ts'
import { TESSERAS_RULES } from '../tesseras.ts'
import { udp } from '../transport/index.ts'
import { WILDCARD, isPlainUdp, toMultiaddr } from '../wire/index.ts'
import { ConnectionMonitor } from './connection-monitor.ts'
import { udpFirst } from './dial-order.ts'
import { familiesOf } from './families.ts'
import { mergeInit, mergeServices } from './merge-services.ts'
import { system } from './system.ts'
import type { ConnectionMonitorComponents } from './connection-monitor.ts'
import type { ServiceFactory } from './merge-services.ts'
import type { TesserasInit, TesserasServices } from '../tesseras.ts'
import type { ServiceMap } from '@libp2p/interface'
import type { ConnectionMonitorInit, Libp2pOptions, ServiceFactoryMap } from 'libp2p'

/**
 * libp2p's options, whose services may depend on ours
 */
type HostOptions<Services extends ServiceMap> = Omit<Libp2pOptions, 'services'> & {
  services?: { [Key in keyof Services]: (components: Parameters<ServiceFactoryMap<Services & TesserasServices>['rdp']>[0]) => Services[Key] }
}

/**
 * What Helia takes beside libp2p's options
 */
interface HeliaOptions<Keychain> {
  keychain?: Keychain
}

type Completed<Services extends ServiceMap> = Libp2pOptions<Services> &
  Required<Pick<Libp2pOptions<Services>, 'addresses' | 'transports' | 'services' | 'connectionManager' | 'connectionMonitor'>>

const multiaddrText = rule<string>('a multiaddr', value => unlessThrown(() => multiaddr(value as string)) != null)

/**
 * What an earlier call made of the user's settings for the monitor: a service, and the option that turns off libp2p's own
 */
const monitorSettings = new WeakMap<object, ConnectionMonitorInit>()

function listenAddresses (listen: string[], init: TesserasInit): string[] {
  if (listen.some(address => isPlainUdp(multiaddr(address)))) {
    return listen
  }

  const { network } = choosePlatform(init.udpEndpoint?.platform ?? init.platform)

  return [...listen, ...familiesOf(network).map(family => toMultiaddr({ host: WILDCARD[family], port: 0 }).toString())]
}

/**
 * Returns a copy of libp2p's options with all that this package needs: `udp()`, a UDP listen
 * address if there is none, the services, content routing, a dial order that tries UDP first,
 * and a connection monitor that leaves our connections alone. What you have set is kept.
 *
 * @example
 *
 * ```TypeScript
 * const node = await createLibp2p(withTesseras({
 *   services: { identify: identify() }
 * }, { bootstrap: ['boot.example.org:4000'] }))
 * ```
 */
export function withTesseras<Services extends ServiceMap = Record<never, never>, Keychain = never> (
  options?: HostOptions<Services> & HeliaOptions<Keychain>, init?: TesserasInit
): Completed<Services & TesserasServices> & HeliaOptions<Keychain>
export function withTesseras (options: Libp2pOptions = {}, init: TesserasInit = {}): object {
  const given = object<Libp2pOptions & { config?: unknown }>()(options, 'the first argument of withTesseras')
  const misplaced = Object.keys(given).find(key => Object.hasOwn(TESSERAS_RULES, key))
  checkOptions('withTesseras', init, TESSERAS_RULES)

  if (misplaced != null) {
    throw new InvalidParametersError(`withTesseras takes ${misplaced} in its second argument; the first is for libp2p's options`)
  }

  if (given.config === 'merge') {
    throw new InvalidParametersError('Helia\'s config: \'merge\' would drop our services; leave it out, and pass withTesseras(libp2pDefaults(), …) with libp2pDefaults from @helia/libp2p')
  }

  const { addresses, connectionManager, connectionMonitor = {} } = given
  const listen = listOf(multiaddrText)(addresses?.listen, 'addresses.listen')
  const transports = listOf(callable('a factory function'))(given.transports, 'transports')
  const factories = optional(object<Record<string, ServiceFactory>>())(given.services, 'services') ?? {}
  const services = Object.fromEntries(Object.entries(factories).filter(([, factory]) => !monitorSettings.has(factory)))
  const settings = monitorSettings.get(connectionMonitor) ?? connectionMonitor
  const monitor = (components: ConnectionMonitorComponents): ConnectionMonitor => new ConnectionMonitor(components, settings)
  const turnedOff = { ...settings, enabled: false }
  monitorSettings.set(monitor, settings).set(turnedOff, settings)

  return {
    ...given,
    ...system.adapt(given),
    addresses: { ...addresses, listen: listenAddresses(listen, mergeInit(services, init)) },
    transports: transports.includes(udp()) ? transports : [...transports, udp()],
    services: { ...(settings.enabled === false ? {} : { connectionMonitor: monitor }), ...mergeServices(services, init) },
    connectionManager: { ...connectionManager, addressSorter: connectionManager?.addressSorter ?? udpFirst },
    connectionMonitor: turnedOff
  }
}
