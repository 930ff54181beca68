import { Alarm } from '../base/clock.ts'
import { shuffled } from '../base/random.ts'
import { KeyedBuckets } from '../base/token-bucket.ts'
import { encodeProbe } from '../endpoint/carrier/udp/probes.ts'
import { familyOf, mayIntroduce, originOf, scopeOf } from '../wire/address.ts'
import { ID_LENGTH, idFromBytes } from '../wire/id.ts'
import { NatEchoRedirect, NatProbeRequest } from '../wire/messages/nat.ts'
import type { UdpSocket } from '../endpoint/carrier/udp/socket.ts'
import type { MessageSource } from '../endpoint/internal.ts'
import type { EndpointService } from '../endpoint/service.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { Address } from '../wire/address.ts'

/**
 * Two probes are still far smaller than the request for them, so nothing is amplified
 */
const COPIES = 2
const IDLE_PORT_LIFETIME = 10_000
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
  private readonly endpoint: EndpointService
  private readonly routing: Routing
  private readonly idle: Alarm
  private readonly forwards = new KeyedBuckets(FORWARD_RATE, MAX_ASKERS)

  /**
   * Nobody ever sends to these, so one serves as a fresh port for every asker
   */
  private readonly probePorts = new Map<UdpSocket, Promise<{ port: UdpSocket, release(): void }>>()

  constructor (endpoint: EndpointService, routing: Routing) {
    this.endpoint = endpoint
    this.routing = routing
    this.idle = new Alarm(endpoint.clock, () => { this.closePorts() }, endpoint.signal)
  }

  listen (): void {
    const { rpc } = this.endpoint

    rpc.handle(NatEchoRedirect, async ({ helperToken, strangerToken, confirm }, from) => {
      if (from.relayed) {
        return undefined
      }

      const forwarding = this.forward(from, strangerToken)
      await this.probe(from.address, helperToken)

      return { observed: from.address, forwarded: confirm && await forwarding }
    })

    rpc.handle(NatProbeRequest, async ({ target, token }, from) => {
      return !from.relayed && mayIntroduce(from.address, target) && await this.probe(target, token) ? {} : undefined
    })
  }

  private async forward (asker: MessageSource, token: Uint8Array): Promise<boolean> {
    const { rpc, clock, random, sockets } = this.endpoint
    const { host } = asker.address
    const stranger = shuffled(random, this.routing.closest(idFromBytes(random.bytes(ID_LENGTH)), STRANGER_CANDIDATES, familyOf(host)))
      .find(({ address }) => address.host !== host && scopeOf(address.host) === scopeOf(host) && !sockets.local.owns(address.host))

    return stranger != null && this.forwards.take(originOf(host), clock.now()) &&
      rpc.request(NatProbeRequest, stranger, { target: asker.address, token }).then(() => true, () => false)
  }

  private async probe (target: Address, token: Uint8Array): Promise<boolean> {
    const { sockets, clock } = this.endpoint
    const sibling = sockets.socketFor(target)

    if (sibling == null) {
      return false
    }

    const opening = this.probePorts.get(sibling) ?? sockets.openTemporary(sibling).then(port => ({ port, release: port.retain() }))
    this.probePorts.set(sibling, opening)
    this.idle.advance(clock.now() + IDLE_PORT_LIFETIME)

    const { port } = await opening

    for (let i = 0; i < COPIES; i++) {
      port.send(encodeProbe(token), target)
    }

    return true
  }

  private closePorts (): void {
    this.probePorts.forEach(opening => { opening.then(({ release }) => { release() }, () => {}) })
    this.probePorts.clear()
  }
}
