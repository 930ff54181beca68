import { within } from '../base/index.ts'
import { NatEcho, NatEchoRedirect, formatAddress, sameAddress, scopeOf } from '../wire/index.ts'
import { judge } from './verdict.ts'
import type { Admits, Observation, Verdict } from './verdict.ts'
import type { Endpoint, Log, UdpSocket } from '../endpoint/internal.ts'
import type { Address, Contact, Scope } from '../wire/index.ts'

/**
 * That nothing arrives is evidence only if it happens again, since probes get lost too
 */
export const ROUNDS = 2
const CONTROL_ROUNDS = 3
export const MIN_PROBE_WAIT = 150
const CONFIRM_TIMEOUT = 3_000

export interface SurveyComponents {
  endpoint: Endpoint
  log: Log
  scope: Scope

  /**
   * What the last survey found
   */
  standing: Verdict

  /**
   * Whom to ask in the next round, best first
   */
  helpers(): Contact[]

  /**
   * Evidence has come in; `verdict` is what it would mean if no more came
   */
  onProgress(verdict: Verdict): void
}

/**
 * What one round's probes show
 */
interface Arrivals {
  fromHelper: boolean
  fromOther: boolean
  forwarded: boolean
  answered: boolean
}

/**
 * Gathers the evidence for one verdict on one address family
 */
export class Survey {
  private readonly components: SurveyComponents
  private readonly observations = new Map<string, Observation>()
  private admits: Admits = 'nothing'

  /**
   * Some helper has undertaken to send a probe, as no v0 node can
   */
  private probesSent = false

  constructor (components: SurveyComponents) {
    this.components = components
  }

  private get verdict (): Verdict {
    const { endpoint, scope } = this.components
    const observations = [...this.observations.values()]
    const own = endpoint.localAddresses()
    const isOwn = (address: Address): boolean => scopeOf(address.host) === 'loopback' || own.some(local => sameAddress(local, address))

    const translated = !observations.every(({ observed }) => isOwn(observed))

    // with no probes to go by, an address that nobody translates is taken to be open
    const presumed = this.admits === 'nothing' && !this.probesSent && !translated

    return judge({ scope, observations, admits: presumed ? 'some' : this.admits, translated })
  }

  async run (): Promise<Verdict> {
    for (let round = 0; round < ROUNDS && (round === 0 || this.admits === 'nothing'); round++) {
      await Promise.all(this.components.helpers().map(async helper => this.probeMainPort(helper)))

      // v0 nodes have said all that they can, and the last survey counts as a round
      if ((this.observations.size > 0 && !this.probesSent) || this.repeatsStanding()) {
        break
      }
    }

    const { state, provisional, translated } = this.verdict

    if (this.admits === 'some' && provisional && state !== 'symmetric') {
      this.admits = await this.control()
    } else if (state === 'global' && translated && await this.control() === 'known-ips') {
      // the NAT remembers whom this port sent to before we started, and so the stranger was none
      this.admits = 'known-ips'
    }

    return this.verdict
  }

  private repeatsStanding (): boolean {
    const { standing } = this.components
    const { state, admits, outside } = this.verdict

    return !standing.provisional && standing.state === state && standing.admits === admits && standing.outside?.host === outside?.host
  }

  private async probeMainPort (helper: Contact): Promise<void> {
    const { endpoint, log, onProgress } = this.components
    const observe = (observed: Address): void => {
      log('%a sees us at %a', helper.address, observed)
      this.observations.set(formatAddress(helper.address), { observer: helper.address, observed })
      onProgress(this.verdict)
    }

    if (endpoint.v0Peers.has(helper)) {
      await endpoint.rpc.request(NatEcho, helper, {}, { v0: true }).then(({ body }) => { observe(body.observed) }, () => { endpoint.signal.throwIfAborted() })
      return
    }

    await this.ask(helper, undefined, {
      observed: observed => {
        this.probesSent = true
        observe(observed)
      },
      probed: ({ host }) => {
        this.admits = this.admits === 'anyone' || !endpoint.udp.hasContacted(host) ? 'anyone' : 'some'
        onProgress(this.verdict)
      },
      enough: () => this.admits === 'anyone' || (this.admits === 'some' && !this.verdict.provisional)
    })
  }

  /**
   * In a small network we have sent to everyone, so no probe comes from a
   * stranger. A fresh port has sent to nobody but the helper: what reaches that
   * shows whether our NAT filters by IP.
   */
  private async control (): Promise<Admits> {
    const { endpoint } = this.components
    const helpers = this.components.helpers().filter(helper => this.observations.has(formatAddress(helper.address)) && !endpoint.v0Peers.has(helper))
    const sibling = helpers.length === 0 ? undefined : endpoint.udp.socketFor(helpers[0].address)
    const rounds: Arrivals[] = []

    if (sibling == null) {
      return 'some'
    }

    while (rounds.length < CONTROL_ROUNDS) {
      const socket = await endpoint.udp.openTemporary(sibling)
      const release = socket.retain()
      const arrivals = await this.ask(helpers[rounds.length % helpers.length], socket, { enough: ({ fromOther }) => fromOther }).finally(release)
      rounds.push(arrivals)

      if (arrivals.fromOther) {
        return 'anyone'
      }

      if (arrivals.fromHelper && !arrivals.forwarded) {
        break
      }
    }

    if (rounds.filter(({ fromHelper, forwarded }) => fromHelper && forwarded).length > 1) {
      return 'known-ips'
    }

    // what gets in to our main port and to no other was let in by hand, as on a cloud host with one open port
    return rounds.some(({ answered }) => answered) && !rounds.some(({ fromHelper }) => fromHelper) ? 'anyone' : 'some'
  }

  private async ask (helper: Contact, socket: UdpSocket | undefined, listener: { observed?(address: Address): void, probed?(from: Address): void, enough(arrivals: Arrivals): boolean }): Promise<Arrivals> {
    const { endpoint: { udp: { probes }, rpc, clock, signal }, log } = this.components
    const arrivals = { fromHelper: false, fromOther: false, forwarded: false, answered: false }
    const enough = Promise.withResolvers<void>()
    const [helperToken, strangerToken] = [probes.newToken(), probes.newToken()]
    const forget = [helperToken, strangerToken].map(token => probes.expect(token, ({ address, socket: arrivedAt }) => {
      // a packet from the port that we asked would pass any NAT
      if (!sameAddress(address, helper.address) && (socket == null || arrivedAt === socket)) {
        arrivals[address.host === helper.address.host ? 'fromHelper' : 'fromOther'] = true
        log('a probe from %a got in to %s', address, socket == null ? 'our main port' : 'a fresh port')
        listener.probed?.(address)
      }

      if (listener.enough(arrivals)) {
        enough.resolve()
      }
    }))

    try {
      const confirm = socket != null
      const to = { ...helper, route: socket?.routeTo(helper.address) }
      const { body, rtt } = await rpc.request(NatEchoRedirect, to, { helperToken, strangerToken, confirm }, { timeout: confirm ? CONFIRM_TIMEOUT : undefined })
      arrivals.answered = true
      arrivals.forwarded = body.forwarded
      listener.observed?.(body.observed)

      if (!listener.enough(arrivals)) {
        await within(clock, Math.max(MIN_PROBE_WAIT, 2 * rtt), enough.promise, signal)
      }
    } catch (error) {
      log('%a could not help: %e', helper.address, error)
      signal.throwIfAborted()
    } finally {
      forget.forEach(off => { off() })
    }

    return arrivals
  }
}
