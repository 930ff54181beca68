import { isIPv4 } from '@chainsafe/is-ip'
import { UNWANTED, below, within } from '../../base/index.ts'
import { ipAddress } from '../../wire/index.ts'
import { LEASE_SECONDS, usableAddress } from '../client.ts'
import { BadAnswerError } from '../errors.ts'
import { askGateway } from '../exchange.ts'
import { SSDP_GROUP, SoapFaultError, encodeCall, encodeSearch, readCallResponse, readDescription, readSearchResponse } from './messages.ts'
import { valueOf } from './xml.ts'
import type { ConnectionService } from './messages.ts'
import type { HttpRequest, HttpResponse } from '../../platform/interface.ts'
import type { GatewayLink, MappingClient, MappingContext, PortGrant } from '../client.ts'

const HTTP_TIMEOUT = 5_000
const MAX_BODY_LENGTH = 64 * 1024
const MAX_TRIES = 5
const FIRST_PORT = 1024
const FAULT = { notAuthorized: 606, noSuchEntry: 714, conflict: 718, onlyPermanentLeases: 725 }

/**
 * A client of an Internet Gateway Device, version 1 or 2
 */
export class UpnpClient implements MappingClient {
  readonly protocol = 'upnp'
  private readonly context: MappingContext
  private readonly link: GatewayLink
  private service?: ConnectionService

  /**
   * 0 for an old router that takes only mappings with no end
   */
  private leaseSeconds = LEASE_SECONDS

  constructor (context: MappingContext, link: GatewayLink) {
    this.context = context
    this.link = link
  }

  async discover (signal: AbortSignal): Promise<void> {
    const { context, link } = this
    const location = await askGateway(context, link, { packet: encodeSearch(), port: SSDP_GROUP.port, group: SSDP_GROUP, read: packet => readSearchResponse(packet, link.gateway) }, signal)
    const services = await this.fetch(location, response => readDescription(response, location), signal)

    for (const service of services) {
      this.service = service

      if (service === services.at(-1) || await this.askAddress(signal).catch(() => undefined) != null) {
        return
      }
    }
  }

  async map (suggestedPort: number, signal: AbortSignal): Promise<PortGrant> {
    const { context: { random, log }, link: { inside } } = this
    const routerAddress = await this.askAddress(signal)
    let outsidePort = suggestedPort

    // unlike the other protocols, UPnP leaves it to us to find a free port
    for (let tries = 1; ; tries++) {
      try {
        await this.call('AddPortMapping', {
          ...entryOf(outsidePort),
          NewInternalPort: inside.port,
          NewInternalClient: inside.host,
          NewEnabled: 1,
          NewPortMappingDescription: 'tesseras',
          NewLeaseDuration: this.leaseSeconds
        }, signal)

        return { outsidePort, routerAddress, seconds: LEASE_SECONDS }
      } catch (error) {
        if (tries < MAX_TRIES && isFault(error, FAULT.onlyPermanentLeases)) {
          this.leaseSeconds = 0
        } else if (tries < MAX_TRIES && isFault(error, FAULT.conflict, FAULT.notAuthorized)) {
          outsidePort = FIRST_PORT + below(random, 65_536 - FIRST_PORT)
        } else {
          throw error
        }

        log('%e; now asking for port %d, for %d s', error, outsidePort, this.leaseSeconds)
      }
    }
  }

  async holds (grant: PortGrant, signal: AbortSignal): Promise<boolean> {
    return await this.isOurs(grant, signal) && await this.askAddress(signal) === grant.routerAddress
  }

  /**
   * After a restart the port may be another host's, and many routers would let us remove that
   */
  async unmap (grant: PortGrant, signal: AbortSignal): Promise<void> {
    if (await this.isOurs(grant, signal)) {
      await this.call('DeletePortMapping', entryOf(grant.outsidePort), signal)
    }
  }

  private async isOurs ({ outsidePort }: PortGrant, signal: AbortSignal): Promise<boolean> {
    const { host, port } = this.link.inside

    try {
      const entry = await this.call('GetSpecificPortMappingEntry', entryOf(outsidePort), signal)

      return valueOf(entry, 'NewInternalClient') === host && valueOf(entry, 'NewInternalPort') === String(port)
    } catch (error) {
      if (isFault(error, FAULT.noSuchEntry)) {
        return false
      }

      throw error
    }
  }

  private async askAddress (signal: AbortSignal): Promise<string | undefined> {
    const text = valueOf(await this.call('GetExternalIPAddress', {}, signal), 'NewExternalIPAddress') ?? ''

    return isIPv4(text) ? usableAddress(ipAddress(text, 'the router\'s address')) : undefined
  }

  private async call (action: string, fields: Record<string, string | number>, signal: AbortSignal): Promise<string> {
    if (this.service == null) {
      throw new Error('the gateway has not been discovered')
    }

    return this.fetch(encodeCall(this.service, action, fields), response => readCallResponse(response, action), signal)
  }

  private async fetch<Result> (request: Omit<HttpRequest, 'from' | 'maxLength'>, read: (response: HttpResponse) => Result, signal: AbortSignal): Promise<Result> {
    const { context: { network, clock, counters }, link: { inside } } = this
    const ended = new AbortController()
    signal.throwIfAborted()

    if (network.request == null) {
      throw new Error('this platform has no HTTP')
    }

    try {
      const response = await within(clock, HTTP_TIMEOUT, network.request({ ...request, from: inside.host, maxLength: MAX_BODY_LENGTH }, ended.signal), signal)

      if (response == null) {
        throw new Error(`no whole HTTP answer within ${HTTP_TIMEOUT / 1000} s`)
      }

      return read(response)
    } catch (error) {
      if (error instanceof BadAnswerError || (error as { code?: string }).code === 'EBADMSG') {
        counters.bad_answers++
      }

      throw error
    } finally {
      ended.abort(UNWANTED)
    }
  }
}

function entryOf (outsidePort: number): Record<string, string | number> {
  return { NewRemoteHost: '', NewExternalPort: outsidePort, NewProtocol: 'UDP' }
}

function isFault (error: unknown, ...codes: number[]): boolean {
  return error instanceof SoapFaultError && codes.includes(error.code)
}
