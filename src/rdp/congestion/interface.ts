/**
 * What one acknowledgement has shown. Times are in ms; sizes are in bytes, headers included.
 */
export interface CongestionAck {
  readonly now: number

  /**
   * What it acknowledged for the first time
   */
  readonly bytes: number
  readonly inFlight: number

  /**
   * Unset if the segment was sent more than once
   */
  readonly rtt?: number

  /**
   * Bytes a ms over the last round trip, or 0 if that could not be measured
   */
  readonly deliveryRate: number

  /**
   * The writer or the reader held the sender back, so the path may be faster than `deliveryRate`
   */
  readonly appLimited: boolean

  /**
   * True once in each round trip
   */
  readonly endsRound: boolean
  readonly segmentSize: number
}

/**
 * One lost segment
 */
export interface CongestionLoss {
  readonly now: number
  readonly bytes: number
  readonly sentAt: number
  readonly inFlight: number
}

export interface CongestionController {
  /**
   * No segment is added while this many bytes are in flight
   */
  readonly window: number

  /**
   * Bytes a ms; positive and finite
   */
  readonly pacingRate: number

  onAck(ack: CongestionAck): void
  onLoss(loss: CongestionLoss): void
}

/**
 * Makes the controller that all streams with one peer share: when the first opens, and
 * again when the path changes or returns from an outage. `rtt` is a first guess, in ms.
 */
export type CongestionControl = (path: { readonly rtt: number }) => CongestionController
