import { Alarm, KeyedBuckets, shuffled } from '../base/index.ts'
import { ID_LENGTH, NatEchoRedirect, NatProbeRequest, encodeProbe, familyOf, idFromBytes, mayIntroduce, originOf, scopeOf } from '../wire/index.ts'
import type { Endpoint, MessageSource, UdpSocket } from '../endpoint/internal.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { Address } from '../wire/index.ts'

/**
 * Two probes are still far smaller than the request for them, so nothing is amplified
 */
const COPIES = 2
const IDLE_SOCKET_LIFETIME = 10_000
const STRANGER_CANDIDATES = 8

/**
 * Each forward uses up our allowance at another node, and a survey needs only a few
 */
const FORWARD_RATE = { perSecond: 5, burst: 50 }
const MAX_ASKERS = 1024

/**
 * Helps other nodes to learn whether strangers can reach them
 */
export class NatHelper {
  private readonly endpoint: Endpoint
  private readonly routing: Routing
  private readonly idle: Alarm
  private readonly forwards = new KeyedBuckets(FORWARD_RATE, MAX_ASKERS)

  /**
   * Nobody ever sends to these, so one serves as a fresh port for every asker. There is one for each of our addresses at most.
   */
  private readonly probeSockets = new Map<string, Promise<{ socket: UdpSocket, release(): void }>>()

  constructor (endpoint: Endpoint, routing: Routing) {
    this.endpoint = endpoint
    this.routing = routing
    this.idle = new Alarm(endpoint.clock, () => { this.closeSockets() }, endpoint.signal)
  }

  listen (): void {
    const { rpc } = this.endpoint

    rpc.handle(NatEchoRedirect, async ({ helperToken, strangerToken, confirm }, from) => {
      if (from.arrivedBy !== 'udp') {
        return undefined
      }

      const forwarding = this.forward(from, strangerToken)
      await this.probe(from.address, helperToken, from.route?.local)

      return { observed: from.address, forwarded: confirm && await forwarding }
    })

    rpc.handle(NatProbeRequest, async ({ target, token }, from) => {
      return from.arrivedBy === 'udp' && mayIntroduce(from.address, target) && await this.probe(target, token, target.host === from.address.host ? from.route?.local : undefined) ? {} : undefined
    })
  }

  private async forward (asker: MessageSource, token: Uint8Array): Promise<boolean> {
    const { rpc, clock, random, udp } = this.endpoint
    const { host } = asker.address
    const stranger = shuffled(random, this.routing.closest(idFromBytes(random.bytes(ID_LENGTH)), STRANGER_CANDIDATES, familyOf(host)))
      .find(({ address }) => address.host !== host && scopeOf(address.host) === scopeOf(host) && !udp.local.owns(address.host))

    return stranger != null && this.forwards.take(originOf(host), clock.now()) &&
      rpc.request(NatProbeRequest, stranger, { target: asker.address, token }).then(() => true, () => false)
  }

  /**
   * The asker draws conclusions from the IP that a probe comes from, so it comes from the one that was asked
   */
  private async probe (target: Address, token: Uint8Array, askedAt?: string): Promise<boolean> {
    const { udp, clock } = this.endpoint
    const sibling = udp.socketFor(target)

    if (sibling == null) {
      return false
    }

    const host = askedAt ?? sibling.address.host
    const opening = this.probeSockets.get(host) ?? udp.openTemporary(sibling, host).then(socket => ({ socket, release: socket.retain() }))
    this.probeSockets.set(host, opening)
    this.idle.advance(clock.now() + IDLE_SOCKET_LIFETIME)

    const { socket } = await opening.catch((error: unknown) => {
      // the next asker tries afresh
      this.probeSockets.delete(host)
      throw error
    })

    for (let i = 0; i < COPIES; i++) {
      socket.send(encodeProbe(token), target)
    }

    return true
  }

  private closeSockets (): void {
    this.probeSockets.forEach(opening => { opening.then(({ release }) => { release() }, () => {}) })
    this.probeSockets.clear()
  }
}
