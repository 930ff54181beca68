/**
 * Flow control counts bytes, and charges each segment this much more, so that
 * a window full of tiny segments takes no more memory than one of large ones
 */
export const SEGMENT_CHARGE = 256

export function costOf (dataLength: number): number {
  return dataLength === 0 ? 0 : dataLength + SEGMENT_CHARGE
}

/**
 * The number nearest to `near` that equals `wire` modulo 2³². The core counts
 * from zero without wrapping, and meets wrapped numbers only through this.
 */
export function unwrap (wire: number, near: number): number {
  return near + ((wire - near) | 0)
}
