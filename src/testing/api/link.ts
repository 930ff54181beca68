/**
 * How a link treats packets. Each setting applies to each direction on its own.
 */
export interface LinkInit {
  /**
   * One way, in ms
   *
   * @default 10 for the core, 0 for other links
   */
  delay?: number

  /**
   * Up to this many ms more, evenly spread. It never reorders.
   *
   * @default 0
   */
  jitter?: number

  /**
   * The share of packets that vanish, from 0 to 1
   *
   * @default 0
   */
  loss?: number

  /**
   * The share of packets that are held back for up to `reorderDelay`, while later ones pass
   *
   * @default 0
   */
  reorder?: number

  /**
   * @default 10
   */
  reorderDelay?: number

  /**
   * The share of packets that arrive twice
   *
   * @default 0
   */
  duplicate?: number

  /**
   * The largest packet, IP and UDP headers included. A host's interface reports that of its own link.
   *
   * @default 65_536 for the core, 1500 for other links
   */
  mtu?: number

  /**
   * Carry larger packets as IP fragments. Otherwise they vanish without a word.
   *
   * @default false
   */
  fragment?: boolean

  /**
   * In bits a second, headers included
   *
   * @default Infinity
   */
  bandwidth?: number

  /**
   * A packet that finds more than this many bytes ahead of it is dropped
   *
   * @default what takes 100 ms to send, and at least 24_000
   */
  queue?: number

  /**
   * The rate of a token bucket, in bits a second. What exceeds it is dropped at once, with no queue to give warning.
   *
   * @default Infinity
   */
  policer?: number

  /**
   * The size of that bucket, in bytes. It starts full.
   *
   * @default 30_000
   */
  policerBurst?: number

  /**
   * For the first `hold` ms of every `holdPeriod`, packets are kept back, and then
   * delivered together, as on Wi-Fi that scans or saves power. No capacity is lost.
   *
   * @default 0
   */
  hold?: number

  /**
   * @default 100
   */
  holdPeriod?: number
}

/**
 * Totals over both directions
 */
export interface LinkStats {
  /**
   * What got across
   */
  packets: number
  bytes: number

  /**
   * Packets dropped at random
   */
  lost: number

  /**
   * Packets dropped at a full queue
   */
  overflowed: number

  /**
   * Packets dropped by the policer
   */
  policed: number

  /**
   * Packets over the MTU, whether dropped or fragmented
   */
  oversized: number

  /**
   * The ms that packets waited in the queue: all together, and the longest
   */
  totalQueueDelay: number
  peakQueueDelay: number
}

export interface Link {
  readonly stats: Readonly<LinkStats>

  /**
   * How many ms a packet would now wait in the fullest queue
   */
  readonly queueDelay: number

  /**
   * Changes the given settings for packets sent from now on
   */
  set(changes: LinkInit): void

  /**
   * Silently drops everything until `restore()`
   */
  cut(): void
  restore(): void
  resetStats(): void
}
