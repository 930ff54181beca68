import type { Namespace } from './namespace.ts'

export interface CableInit {
  /**
   * The share of UDP and TCP packets dropped at random, in each direction. TCP
   * segments that the kernel passes on as one batch are dropped as one.
   *
   * @default 0
   */
  loss?: number

  /**
   * @default 1500
   */
  mtu?: number
}

const LOSS_RESOLUTION = 1_000_000
let laid = 0

/**
 * A veth pair from a host or router to what is above it. It is made inside
 * those two namespaces, so it never appears in the machine's own.
 */
export class Cable {
  /**
   * The interface's name at the upper end. At the lower end it is eth0.
   */
  readonly port = `port${laid++}`
  private readonly ends: Array<[Namespace, string]>

  constructor (lower: Namespace, upper: Namespace, { loss = 0, mtu = 1500 }: CableInit) {
    this.ends = [[lower, 'eth0'], [upper, this.port]]
    upper.ip(`link add ${this.port} mtu ${mtu} up type veth peer name eth0 mtu ${mtu} netns ${lower.name}`)
    lower.ip('link set eth0 up')

    if (loss !== 0) {
      this.setLoss(loss)
    }
  }

  /**
   * 1 cuts the cable, and 0 mends it
   */
  setLoss (loss: number): void {
    if (!(loss >= 0 && loss <= 1)) {
      throw new RangeError(`loss must be from 0 to 1, got ${loss}`)
    }

    const threshold = Math.round(loss * LOSS_RESOLUTION)
    const chance = threshold < LOSS_RESOLUTION ? `numgen random mod ${LOSS_RESOLUTION} < ${threshold}` : ''

    this.drop('loss', `meta l4proto { udp, tcp } ${chance} drop`)
  }

  /**
   * Drops all UDP both ways, as an office's firewall does, or lets it through again
   */
  blockUdp (blocked = true): void {
    this.drop('udp', blocked ? 'meta l4proto udp drop' : '')
  }

  setMtu (mtu: number): void {
    this.ends.forEach(([namespace, device]) => { namespace.ip(`link set ${device} mtu ${mtu}`) })
  }

  private drop (table: string, rule: string): void {
    for (const [namespace, device] of this.ends) {
      // dropped on arrival, since a drop on the way out would fail the sender's call
      namespace.nft(`
        table netdev ${table}_${device}
        delete table netdev ${table}_${device}
        table netdev ${table}_${device} {
          chain arrival {
            type filter hook ingress device ${device} priority 0
            ${rule}
          }
        }
      `)
    }
  }
}
