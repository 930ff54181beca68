import { within } from '../../base/index.ts'
import { NatEcho, NatProbeRequest, formatAddress, scopeOf } from '../../wire/index.ts'
import { MIN_PROBE_WAIT, ROUNDS } from '../survey.ts'
import { judge } from '../verdict.ts'
import type { Contact } from '../../wire/index.ts'
import type { SurveyComponents } from '../survey.ts'
import type { Observation, Verdict } from '../verdict.ts'

/**
 * Gathers the evidence for a node whose listening port is published by hand or mapped. Its own
 * packets leave from other ports, so peers give only the IP, and the port is probed.
 */
export class OutsidePortSurvey {
  private readonly components: SurveyComponents
  private readonly port: number
  private readonly observations = new Map<string, Observation>()

  /**
   * The outside IPs at which a probe for the port got in
   */
  private readonly open = new Set<string>()

  constructor (components: SurveyComponents, port: number) {
    this.components = components
    this.port = port
  }

  private get verdict (): Verdict {
    const { scope } = this.components
    const all = [...this.observations.values()]
    const confirmed = all.filter(({ observed }) => this.open.has(observed.host)).map(({ observer, observed: { host } }) => ({ observer, observed: { host, port: this.port } }))

    return judge(confirmed.length > 0 ? { scope, translated: true, observations: confirmed, admits: 'anyone' } : { scope, translated: true, observations: all, admits: 'nothing' })
  }

  async run (): Promise<Verdict> {
    const { endpoint } = this.components

    for (let round = 0; round < ROUNDS && this.open.size === 0; round++) {
      const helpers = this.components.helpers().filter(({ address }) => endpoint.udp.routeTo(address)?.outbound)

      await Promise.all(helpers.map(async helper => this.ask(helper)))
    }

    return this.verdict
  }

  private async ask (helper: Contact): Promise<void> {
    const { endpoint, log, scope } = this.components
    const { udp: { probes }, rpc, clock, signal } = endpoint
    const v0 = endpoint.v0Peers.has(helper)
    const token = probes.newToken()
    const arrived = Promise.withResolvers<true>()

    // a proxy that hides the sender, as rootless containers have, would have us tell every peer a false address
    const forget = probes.expect(token, ({ socket, address }) => {
      if (socket.role === 'listening' && scopeOf(address.host) === scope) {
        arrived.resolve(true)
      }
    })

    try {
      const { body: { observed }, rtt } = await rpc.request(NatEcho, helper, {}, { v0 })
      const target = { host: observed.host, port: this.port }
      this.observations.set(formatAddress(helper.address), { observer: helper.address, observed })

      if (!v0) {
        await rpc.request(NatProbeRequest, helper, { target, token })

        if (await within(clock, Math.max(MIN_PROBE_WAIT, rtt), arrived.promise, signal) === true) {
          this.open.add(target.host)
        }

        log('%a sees us at %a, and probed %a, which is %s', helper.address, observed, target, this.open.has(target.host) ? 'open' : 'shut')
      }
    } catch (error) {
      log('%a could not help: %e', helper.address, error)
      signal.throwIfAborted()
    } finally {
      forget()
    }
  }
}
