import { checkOptions, flag, listOf, number, oneOf, withDefault } from '../../base/index.ts'
import { Flight } from '../packet.ts'
import { RouterMappings } from './mappings.ts'
import { answerNatPmp, answerPcp, natPmpAnnouncement, pcpAnnouncement, unsupportedVersion } from './pcp.ts'
import { UPNP_PORT, answerHttp, answerSearch } from './upnp.ts'
import type { RouterState } from './pcp.ts'
import type { Checked } from '../../base/index.ts'
import type { HttpRequest, HttpResponse } from '../../platform/interface.ts'
import type { Address } from '../../wire/index.ts'
import type { RouterInit } from '../api/router.ts'
import type { PublishedPorts } from '../published-ports.ts'
import type { World } from '../world.ts'

const PORT = { ssdp: 1900, announcements: 5350, pcp: 5351 }
const SSDP_GROUP = '239.255.255.250'
const PROTOCOLS = ['pcp', 'nat-pmp', 'upnp'] as const

const RULES = {
  protocols: withDefault(listOf(oneOf(...PROTOCOLS)), PROTOCOLS),
  maxLifetime: number(86_400_000, 1_000),
  announces: flag(true)
}

export interface RouterSite {
  readonly world: World
  readonly published: PublishedPorts
  readonly lanIp: string
  outsideIp(): string
  neighbours(): string[]
  deliver(flight: Flight): void
}

/**
 * The part of a NAT that maps ports on request. It shares no codec with the client, so that each checks the other.
 */
export class SimulatedRouter implements RouterState {
  readonly mappings: RouterMappings
  private readonly site: RouterSite
  private settings: Checked<typeof RULES>

  constructor (site: RouterSite, init: boolean | RouterInit) {
    this.site = site
    this.mappings = new RouterMappings(site.world, site.published)
    this.settings = settingsOf(init)
  }

  get outsideIp (): string {
    return this.site.outsideIp()
  }

  get maxSeconds (): number {
    return Math.floor(this.settings.maxLifetime / 1000)
  }

  configure (init: boolean | RouterInit): void {
    this.settings = settingsOf(init)
  }

  /**
   * Takes a packet from the LAN, and tells whether it was for the router itself
   */
  receive (flight: Flight): boolean {
    const { from, to, data } = flight

    if (to.host !== this.site.lanIp && to.host !== SSDP_GROUP) {
      return false
    }

    const reply = this.answer(Buffer.from(data), from.host, to.port)
    flight.end(reply === undefined ? 'port-closed' : 'delivered')

    if (reply !== undefined) {
      this.send(reply, to.port, from)
    }

    return true
  }

  /**
   * `undefined` if nothing listens there
   */
  serve (request: HttpRequest): HttpResponse | undefined {
    return request.to.host === this.site.lanIp && request.to.port === UPNP_PORT && this.settings.protocols.includes('upnp') ? answerHttp(this, request) : undefined
  }

  restart (): void {
    const { protocols, announces } = this.settings
    this.mappings.restart()

    if (announces && protocols.some(protocol => protocol !== 'upnp')) {
      const announcement = protocols.includes('pcp') ? pcpAnnouncement(this) : natPmpAnnouncement(this)

      this.site.neighbours().forEach(host => { this.send(announcement, PORT.pcp, { host, port: PORT.announcements }) })
    }
  }

  private answer (request: Buffer, host: string, port: number): Buffer | undefined {
    const [pcp, natPmp, upnp] = PROTOCOLS.map(protocol => this.settings.protocols.includes(protocol))

    if (port !== PORT.pcp || !(pcp || natPmp)) {
      return port === PORT.ssdp && upnp ? answerSearch(request, this.site.lanIp) : undefined
    }

    if (request[0] === 2 && pcp) {
      return answerPcp(this, request, host)
    }

    return request[0] === 0 && natPmp ? answerNatPmp(this, request, host) : unsupportedVersion(pcp ? 2 : 0, request)
  }

  private send (data: Uint8Array, port: number, to: Address): void {
    const flight = new Flight(this.site.world, data, { host: this.site.lanIp, port }, to)

    if (flight.depart()) {
      this.site.deliver(flight)
    }
  }
}

function settingsOf (init: boolean | RouterInit): Checked<typeof RULES> {
  return checkOptions('nat.portMapping', typeof init === 'boolean' ? { protocols: init ? undefined : [] } : init, RULES)
}
