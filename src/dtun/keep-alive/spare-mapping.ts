import { sleep, within } from '../../base/index.ts'
import { UdpRoute } from '../../endpoint/internal.ts'
import { NatEcho, NatMappingProbe, encodeProbe, formatAddress } from '../../wire/index.ts'
import type { Channel, Endpoint } from '../../endpoint/internal.ts'

/**
 * Linux gives a UDP flow its long time-out only once it has carried a packet more than 2 s after its first
 */
const SETTLING_TIME = 3_000

/**
 * That no probe arrives is evidence only if it happens again, since probes get lost too
 */
const ROUNDS = 4
const MIN_PROBE_WAIT = 100

/**
 * Answers `NatMappingProbe`. The probe goes to an IP that has proven itself, and is smaller than the request.
 */
export function serveMappingProbes ({ rpc }: Endpoint): void {
  rpc.handle(NatMappingProbe, ({ port, token }, { address: { host }, verified, route }) => {
    if (!verified || port === 0 || !(route instanceof UdpRoute)) {
      return undefined
    }

    // a NAT lets in only what comes from the very address and port that was sent to
    route.socket.send(encodeProbe(token), { host, port }, undefined, route.local)

    return {}
  })
}

/**
 * A NAT mapping that exists only to be left silent, as in RFC 5780, 4.6. A spare socket opens it toward
 * a helper, and we ask over our main socket for the helper's probe, so that asking does not refresh it.
 */
export class SpareMapping {
  readonly helper: Channel
  private readonly endpoint: Endpoint
  private readonly signal: AbortSignal
  private readonly path: Channel['path']
  private outside?: { readonly route: UdpRoute, readonly port: number }
  private release?: () => void
  private refreshedAt = -Infinity

  constructor (endpoint: Endpoint, helper: Channel, signal: AbortSignal) {
    this.endpoint = endpoint
    this.helper = helper
    this.signal = signal
    this.path = helper.path
  }

  /**
   * Rejects unless the helper's probes reach the new mapping, without which their absence would mean nothing
   */
  async open (): Promise<void> {
    const { endpoint: { udp, rpc, clock }, path: { address }, signal } = this
    const sibling = udp.socketFor(address)

    if (sibling == null) {
      throw new Error(`no socket of ours can reach ${formatAddress(address)}`)
    }

    const socket = await udp.openTemporary(sibling)
    const route = socket.routeTo(address)
    this.release = socket.retain()

    const { body } = await rpc.request(NatEcho, { id: this.helper.peer, address, route }, {}, { signal })
    this.outside = { route, port: body.observed.port }
    this.refreshedAt = clock.now()

    if (!await this.outlasts(SETTLING_TIME)) {
      throw new Error(`the probes of ${formatAddress(address)} do not reach a spare socket`)
    }
  }

  /**
   * Tells whether a probe still gets in after this many ms of silence. If so, the next silence begins. Rejects if the helper fails us.
   */
  async outlasts (silence: number): Promise<boolean> {
    const { endpoint: { udp: { probes }, rpc, clock }, helper, outside, signal } = this
    await sleep(clock, Math.max(0, this.refreshedAt + silence - clock.now()), signal)

    if (outside == null || helper.path !== this.path) {
      throw new Error(`the path to ${helper.peer} has changed`)
    }

    const token = probes.newToken()
    const arrived = Promise.withResolvers<true>()
    const forget = probes.expect(token, ({ key }) => {
      if (key === outside.route.key) {
        arrived.resolve(true)
      }
    })

    try {
      for (let round = 0; round < ROUNDS; round++) {
        const { rtt } = await rpc.request(NatMappingProbe, helper, { port: outside.port, token }, { signal })

        if (await within(clock, Math.max(MIN_PROBE_WAIT, rtt), arrived.promise, signal) === true) {
          this.refresh(outside.route, token)

          return true
        }
      }

      return false
    } finally {
      forget()
    }
  }

  close (): void {
    this.release?.()
  }

  /**
   * Only what goes out is sure to refresh a mapping (RFC 4787, REQ-6)
   */
  private refresh (route: UdpRoute, token: Uint8Array): void {
    // one copy lost on our own link would fail the next test
    route.send(encodeProbe(token, true))
    route.send(encodeProbe(token, true))
    this.refreshedAt = this.endpoint.clock.now()
  }
}
