import { Alarm, RecentMap } from '../../base/index.ts'
import { NatOutsidePort, Ping, sameAddress } from '../../wire/index.ts'
import type { Endpoint, Log, MessageSource } from '../../endpoint/internal.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { NodeId } from '../../wire/index.ts'

const MAX_INQUIRIES = 128
const MAX_REMEMBERED = 1024

/**
 * A node must not cost us requests for each of its own. Even one that we know is asked again, since its router may have given it another port.
 */
const INQUIRY_INTERVAL = 60_000

export interface OutsidePortInquirerComponents {
  endpoint: Endpoint
  routing: Routing
  log: Log
}

/**
 * Brings nodes with a published port into routing tables. None of their requests
 * comes from that port, so we ask them for it, and they enter by answering there.
 */
export class OutsidePortInquirer {
  private readonly components: OutsidePortInquirerComponents
  private readonly running = new Set<NodeId>()
  private readonly answeredAt = new RecentMap<string, number>(MAX_REMEMBERED)

  constructor (components: OutsidePortInquirerComponents) {
    this.components = components
  }

  listen (): void {
    const { endpoint: { id, rpc, udp, clock, reachability, signal }, routing } = this.components

    // peers that asked before the router had mapped the port ask again only at a later request of ours
    const reminder = new Alarm(clock, () => {
      if (reachability.serves()) {
        routing.lookup(id, { family: 4 }).catch(() => {})
      }
    }, signal)

    udp.onMapping.on(() => { reminder.set(clock.now() + INQUIRY_INTERVAL) }, signal)
    rpc.handle(NatOutsidePort, () => udp.outsidePort == null ? undefined : { port: udp.outsidePort })
    rpc.onRequest.on(from => {
      if (from.servesElsewhere === true && this.isDue(from)) {
        void this.inquire(from)
      }
    }, signal)
  }

  private isDue ({ id, address }: MessageSource): boolean {
    const { clock } = this.components.endpoint

    return !this.running.has(id) && this.running.size < MAX_INQUIRIES && clock.now() - (this.answeredAt.get(`${id} ${address.host}`) ?? -Infinity) >= INQUIRY_INTERVAL
  }

  private async inquire ({ id, address, route }: MessageSource): Promise<void> {
    const { endpoint: { rpc, clock }, routing, log } = this.components
    this.running.add(id)

    try {
      // our reply goes first, since both draw on what the sender's address has earned
      await Promise.resolve()

      // the answer proves the IP, so the ping cannot be aimed at another host
      const { body: { port } } = await rpc.request(NatOutsidePort, { id, address, route }, {}, { induced: true })
      const outside = { host: address.host, port }
      this.answeredAt.set(`${id} ${address.host}`, clock.now())

      if (!routing.closest(id, 1, 4).some(known => known.id === id && sameAddress(known.address, outside))) {
        log('%p at %a serves at port %d', id, address, port)
        await rpc.request(Ping, { id, address: outside }, {})
      }
    } catch (error) {
      log('could not reach %p at its outside port: %e', id, error)
    } finally {
      this.running.delete(id)
    }
  }
}
