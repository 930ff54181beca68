import { RecentMap } from '../../base/index.ts'
import { NatOutsidePort, Ping } from '../../wire/index.ts'
import type { Endpoint, Log, MessageSource } from '../../endpoint/internal.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { NodeId } from '../../wire/index.ts'

const MAX_INQUIRIES = 128
const MAX_REMEMBERED = 1024

/**
 * A node for which our table has no room must not cost two requests for each of its own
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
  private readonly answeredAt = new RecentMap<NodeId, number>(MAX_REMEMBERED)

  constructor (components: OutsidePortInquirerComponents) {
    this.components = components
  }

  listen (): void {
    const { rpc, udp: { outsidePort: port }, signal } = this.components.endpoint

    rpc.handle(NatOutsidePort, () => port == null ? undefined : { port })
    rpc.onRequest.on(from => {
      if (from.servesElsewhere === true && this.isDue(from)) {
        void this.inquire(from)
      }
    }, signal)
  }

  private isDue ({ id, address }: MessageSource): boolean {
    const { endpoint: { clock }, routing } = this.components

    return !this.running.has(id) && this.running.size < MAX_INQUIRIES && clock.now() - (this.answeredAt.get(id) ?? -Infinity) >= INQUIRY_INTERVAL &&
      !routing.closest(id, 1, 4).some(known => known.id === id && known.address.host === address.host)
  }

  private async inquire ({ id, address, route }: MessageSource): Promise<void> {
    const { endpoint: { rpc, clock }, log } = this.components
    this.running.add(id)

    try {
      // our reply goes first, since both draw on what the sender's address has earned
      await Promise.resolve()

      // the answer proves the IP, so the ping cannot be aimed at another host
      const { body: { port } } = await rpc.request(NatOutsidePort, { id, address, route }, {}, { induced: true })
      this.answeredAt.set(id, clock.now())
      log('%p at %a serves at port %d', id, address, port)
      await rpc.request(Ping, { id, address: { host: address.host, port } }, {})
    } catch (error) {
      log('could not reach %p at its outside port: %e', id, error)
    } finally {
      this.running.delete(id)
    }
  }
}
