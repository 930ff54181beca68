export interface Backoff {
  readonly first: number
  readonly max: number
}

/**
 * The wait that starts at `first`, doubles with each failure, and stops at `max`
 */
export function backOff ({ first, max }: Backoff, failures: number): number {
  return Math.min(first * 2 ** failures, max)
}
