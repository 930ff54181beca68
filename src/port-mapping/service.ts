import { InvalidParametersError, TypedEventEmitter, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { fromText, shareEventLoop, started } from '../base/index.ts'
import { hmacSha256 } from '../crypto/hash.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { natOf } from '../nat/internal.ts'
import { formatAddress, scopeOf } from '../wire/index.ts'
import { MAPPING_EVENTS } from './client.ts'
import { PortMappingError } from './errors.ts'
import { findGateway } from './gateway.ts'
import { MappingKeeper } from './keeper.ts'
import { NatPmpClient } from './nat-pmp/client.ts'
import { PcpClient } from './pcp/client.ts'
import { NONCE_LENGTH } from './pcp/messages.ts'
import { UpnpClient } from './upnp/client.ts'
import type { GatewayLink } from './client.ts'
import type { PortMapper, PortMapperComponents, PortMapperEvents, PortMappingStatus } from './interface.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { Address } from '../wire/index.ts'
import type { AbortOptions, Startable } from '@libp2p/interface'

interface PortMapperRuntime {
  readonly endpoint: Endpoint
  readonly keeper: MappingKeeper
  readonly firstAttempt: PromiseWithResolvers<void>

  /**
   * The user has been told that the mapping lets nobody in
   */
  warnedShut: boolean
}

/**
 * Gives the endpoint the port that the router grants, and tells the user how that goes
 */
export class PortMapperService extends TypedEventEmitter<PortMapperEvents> implements PortMapper, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/port-mapper'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/port-mapper']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint', '@libp2p-tesseras/node-manager', '@libp2p-tesseras/nat-detector']
  readonly #components: PortMapperComponents
  private status: PortMappingStatus = { state: 'stopped' }
  private run?: PortMapperRuntime

  constructor (components: PortMapperComponents) {
    super()
    this.#components = components
    shareEventLoop<PortMapper>(this, ['ready'], () => endpointOf(components).timeSlice)
  }

  start (): void {
    const endpoint = endpointOf(this.#components)
    const { udp, clock, random, network, stats } = endpoint
    endpoint.requireUdp('portMapping')

    if (udp.namedPort != null) {
      throw new InvalidParametersError('a node takes portMapping or outsidePort, not both: with portMapping the router chooses the outside port')
    }

    const context = { clock, random, network, log: endpoint.logFor('port-mapping'), counters: stats.counters('port_mapping', 'What became of the mappings asked of the router', MAPPING_EVENTS) }
    const keeper = new MappingKeeper({
      context,
      findGateway: async () => findGateway(network, udp.mappableAddress()),
      clientsFor: link => [new PcpClient(context, link, this.nonceFor(link)), new NatPmpClient(context, link), new UpnpClient(context, link)],
      onAttempt: () => { this.attempted(run) }
    })
    const run = this.run = { endpoint, keeper, firstAttempt: Promise.withResolvers<void>(), warnedShut: false }

    // a host with a public address has nothing to gain from a second socket
    if (!udp.local.interfaces(4).some(({ host }) => scopeOf(host) === 'global')) {
      udp.expectMapping()
    }

    stats.gauges('mapped_port', 'The port that the router has mapped, and 1 if strangers get in there', () => ({ port: this.status.outsidePort ?? 0, reachable: Number(this.status.reachable === true) }))
    this.update({ state: 'pending' })
  }

  async afterStart (): Promise<void> {
    const run = started(this.run)
    const { endpoint, keeper } = run
    await endpoint.whenListening()

    endpoint.monitor.onChange.on(() => { keeper.doubt('the network has changed') }, endpoint.signal)
    natOf(this.#components).onOutsidePortTest.on((target, open) => { this.tested(run, target, open) }, endpoint.signal)
    keeper.doubt('the node has started')
  }

  async stop (): Promise<void> {
    const { run } = this
    this.run = undefined
    run?.firstAttempt.resolve()
    await run?.keeper.stop()
    this.update({ state: 'stopped' })

    if (run?.keeper.failure != null) {
      run.endpoint.warn(run.keeper.failure)
    }
  }

  getStatus (): PortMappingStatus {
    return { ...this.status }
  }

  async ready ({ signal }: AbortOptions = {}): Promise<PortMappingStatus> {
    const { endpoint: { signal: stopping }, firstAttempt } = started(this.run)
    const { nodeManager, natDetector } = this.#components
    await raceSignal(firstAttempt.promise, signal)

    if (this.status.state === 'mapped') {
      const joined = await raceSignal(nodeManager.joined().then(() => true, () => false), signal)

      if (joined && this.status.reachable == null) {
        await natDetector.detect({ signal })
      }
    }

    stopping.throwIfAborted()

    return this.getStatus()
  }

  /**
   * The same after a crash, so that the node may renew what it left behind, and no other host can guess it
   */
  private nonceFor ({ gateway, inside }: GatewayLink): Uint8Array {
    return hmacSha256(this.#components.privateKey.raw, fromText(`tesseras PCP nonce ${gateway} ${formatAddress(inside)}`)).subarray(0, NONCE_LENGTH)
  }

  private attempted ({ endpoint, keeper: { held, failure }, firstAttempt }: PortMapperRuntime): void {
    const before = this.status
    const { outsidePort, routerAddress } = held?.grant ?? {}
    const isSame = outsidePort === before.outsidePort && routerAddress === before.routerAddress

    if (held != null || !isSame) {
      endpoint.udp.setMappedPort(outsidePort)
    }

    this.update(held == null
      ? { state: failure == null ? 'unneeded' : 'failed', lastFailure: failure }
      : { state: 'mapped', protocol: held.client.protocol, outsidePort, routerAddress, reachable: isSame ? before.reachable : undefined, lastFailure: failure })

    if (failure != null && (before.lastFailure == null || before.state !== this.status.state)) {
      endpoint.warn(failure)
    }

    firstAttempt.resolve()
  }

  private tested (run: PortMapperRuntime, target: Partial<Address>, open: boolean): void {
    const { outsidePort, routerAddress, reachable } = this.status

    if (outsidePort == null || target.port !== outsidePort) {
      return
    }

    this.update({ ...this.status, reachable: open })

    if (open) {
      run.warnedShut = false
    } else if (reachable === true) {
      run.keeper.doubt('strangers no longer get in')
    } else if (!run.warnedShut && !run.keeper.busy) {
      const cause = routerAddress == null || routerAddress === target.host ? 'a firewall on this host or the router may be in the way' : `the router's own address is ${routerAddress}, so another NAT is probably in front of it`

      run.warnedShut = true
      run.endpoint.warn(new PortMappingError(`the router mapped port ${outsidePort}, but no probe sent to ${target.host}:${outsidePort} came through, so this node does not serve; ${cause}`))
    }
  }

  private update (status: PortMappingStatus): void {
    const describe = ({ state, protocol, outsidePort, routerAddress, reachable, lastFailure }: PortMappingStatus): string => [state, protocol, outsidePort, routerAddress, reachable, lastFailure?.message].join()
    const changed = describe(status) !== describe(this.status)
    this.status = status

    if (changed) {
      this.safeDispatchEvent('change', { detail: this.getStatus() })
    }
  }
}
