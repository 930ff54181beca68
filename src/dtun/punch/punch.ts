import { below, within } from '../../base/index.ts'
import { MAX_LISTED_ADDRESSES, encodeProbe, familyOf, scopeOf } from '../../wire/index.ts'
import { GUESSES_PER_PUNCH, SOCKETS_PER_PUNCH } from './budget.ts'
import type { PunchBudget } from './budget.ts'
import type { PunchEnds } from './ends.ts'
import type { Counters } from '../../base/index.ts'
import type { Endpoint, Log, UdpRoute } from '../../endpoint/internal.ts'
import type { Address } from '../../wire/index.ts'

/**
 * The pauses between the rounds of a volley
 */
const VOLLEY = [50, 100, 150, 200, 300]
const GUESS_BATCH = { size: 20, interval: 20 }

/**
 * Probes are as small as their answers, but whoever knows the token must not get an endless echo
 */
const MAX_ANSWERS = 32

const FIRST_PORT = 1024
const PORT_COUNT = 65_536 - FIRST_PORT

/**
 * It has no factor in common with `PORT_COUNT`, so no port is tried twice, and
 * it is near the golden section, so the guesses also find ports that lie in a row
 */
const PORT_STRIDE = 39_869

export interface PunchComponents {
  endpoint: Endpoint
  log: Log
  budget: PunchBudget
  counters: Counters<'calls' | 'answers' | 'direct' | 'failed' | 'probes' | 'mappings' | 'over_budget'>
  openerTtl: number
}

/**
 * The packets of one punch, which are the same at either end. All go to the IPs
 * that the peer agreed to, or, if one is our own too, to its LAN addresses.
 */
export class Punch {
  private readonly components: PunchComponents

  /**
   * To the address that the rendezvous saw, and to the alternate one, if we have their families
   */
  readonly observed?: UdpRoute
  private readonly alternate?: UdpRoute
  private readonly sharesAddress: boolean
  private readonly probe: Uint8Array
  private readonly ceased = Promise.withResolvers<true>()
  private readonly cleanUps: Array<() => void> = []
  private lan: UdpRoute[] = []
  private answers = 0
  private ended = false

  constructor (components: PunchComponents, token: Uint8Array, { ours, theirs, alternate }: PunchEnds, onHit?: (route: UdpRoute) => void) {
    const routeTo = (address: Address): UdpRoute | undefined => components.endpoint.udp.socketFor(address)?.routeTo(address)
    this.components = components
    this.observed = routeTo(theirs)
    this.alternate = alternate == null ? undefined : routeTo(alternate)
    this.sharesAddress = theirs.host === ours.host
    this.probe = encodeProbe(token)

    this.cleanUps.push(components.endpoint.udp.probes.expect(token, (route, isAnswer) => {
      if (this.mayComeFrom(route.address) && this.answers++ < MAX_ANSWERS) {
        components.log('a probe from %a got through', route)

        if (!isAnswer) {
          route.send(encodeProbe(token, true))
        }

        onHit?.(route)
      }
    }))
  }

  /**
   * The addresses that we have on our LAN, which only a peer behind the same public address gets to see
   */
  get ourLan (): Address[] {
    const own = this.sharesAddress && this.observed != null ? this.components.endpoint.localAddresses(this.observed.socket.address) : []

    return own.filter(({ host }) => scopeOf(host) === 'private').slice(0, MAX_LISTED_ADDRESSES)
  }

  /**
   * Guessing is for two NATs; it cannot make one NAT hairpin
   */
  get mayGuess (): boolean {
    return !this.sharesAddress
  }

  learnLan (addresses: Address[]): void {
    this.lan = addresses.flatMap(address => address.port !== 0 && this.isLan(address) ? this.observed?.socket.routeTo(address) ?? [] : [])
  }

  /**
   * Opens our NAT or firewall toward the peer. The packet must die before the far NAT, or that NAT may change port.
   */
  open (routes = [this.observed, this.alternate]): void {
    // one copy lost on our own link would leave the NAT shut
    [...routes, ...routes].forEach(route => route?.send(this.probe, this.components.openerTtl))
  }

  /**
   * Sends probes all the way. The peer must have opened first. Only a caller sends them
   * to the alternate address, or anyone could call us and aim them at a third party.
   */
  async sendProbes (role: 'caller' | 'callee'): Promise<void> {
    for (const pause of VOLLEY) {
      const routes = [...this.lan, this.observed, role === 'caller' ? this.alternate : undefined].filter(route => route != null)
      routes.forEach(route => { route.send(this.probe) })
      this.components.counters.probes += routes.length

      if (await this.ceasesWithin(pause)) {
        return
      }
    }
  }

  /**
   * Opens many mappings toward the peer, for it to guess one of. False if the budget is spent.
   */
  async openBirthdaySockets (): Promise<boolean> {
    const { observed, components: { endpoint, budget, counters } } = this

    if (observed == null) {
      return false
    }

    const count = budget.takeMappings()
    this.components.log('opening %d ports toward %a for it to guess: a punch needs %d, and dtun.maxMappings is the limit', count, observed.address, SOCKETS_PER_PUNCH)
    counters.mappings += count
    counters.over_budget += Number(count === 0)

    await Promise.allSettled(Array.from({ length: count }, async () => {
      const socket = await endpoint.udp.openTemporary(observed.socket)
      this.cleanUps.push(socket.retain())

      if (this.ended) {
        this.end()
      } else {
        this.open([socket.routeTo(observed.address)])
      }
    }))

    return count > 0
  }

  /**
   * False if the budget ran out first
   */
  async probeRandomPorts (): Promise<boolean> {
    const { observed, components: { endpoint: { random }, budget, counters } } = this

    if (observed == null) {
      return false
    }

    this.components.log('guessing up to %d ports of %s', GUESSES_PER_PUNCH, observed.address.host)
    let offset = below(random, PORT_COUNT)

    for (let sent = 0; sent < GUESSES_PER_PUNCH; sent += GUESS_BATCH.size) {
      if (!budget.takeGuesses(GUESS_BATCH.size)) {
        this.components.log('stopped after %d guesses: our budget (dtun.maxGuesses) is spent', sent)
        counters.over_budget++

        return false
      }

      for (let i = 0; i < GUESS_BATCH.size; i++) {
        offset = (offset + PORT_STRIDE) % PORT_COUNT
        observed.socket.send(this.probe, { host: observed.address.host, port: FIRST_PORT + offset })
      }

      counters.probes += GUESS_BATCH.size

      if (await this.ceasesWithin(GUESS_BATCH.interval)) {
        break
      }
    }

    return true
  }

  /**
   * Stops sending probes, but still answers them
   */
  stopProbing (): void {
    this.ceased.resolve(true)
  }

  /**
   * Also closes the sockets that no path has taken over
   */
  end (): void {
    this.ended = true
    this.stopProbing()
    this.cleanUps.splice(0).forEach(cleanUp => { cleanUp() })
  }

  private async ceasesWithin (delay: number): Promise<boolean> {
    return await within(this.components.endpoint.clock, delay, this.ceased.promise) === true
  }

  private mayComeFrom (address: Address): boolean {
    return address.host === this.observed?.address.host || address.host === this.alternate?.address.host || this.isLan(address)
  }

  private isLan ({ host }: Address): boolean {
    return this.sharesAddress && this.observed != null && familyOf(host) === familyOf(this.observed.address.host) && scopeOf(host) === 'private'
  }
}

/**
 * How long all the guesses of one punch take
 */
export const GUESS_DURATION = GUESSES_PER_PUNCH / GUESS_BATCH.size * GUESS_BATCH.interval
