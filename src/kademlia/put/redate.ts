import { agreedSkew } from '../closest.ts'
import { MAX_SKEW, MAX_TTL, versionAt } from '../record.ts'
import type { Kept } from './kept.ts'
import type { Clock } from '../../base/index.ts'
import type { StoreOutcome } from '../client/client.ts'

export interface Dating {
  readonly version: number

  /**
   * A date that the renewal must end after
   */
  readonly outlasts?: number
}

/**
 * How to date a renewal again that all holders refused, if they did so for a clock of ours that has since been set right
 */
export function redate (kept: Kept, { version, outlasts }: Dating, failures: StoreOutcome[], clock: Clock): Dating | undefined {
  const date = clock.date()

  // it was ahead at the put, so the record gets the put's true time. If that is not known, it gets one so early that any other write wins.
  if (version === kept.version && version > versionAt(date + MAX_SKEW) && failures.some(({ status, skew }) => status === 'post-dated' && skew != null && Math.abs(skew) < MAX_SKEW)) {
    return { version: versionAt(Math.floor(date - (kept.since == null ? MAX_TTL : clock.now() - kept.since))) }
  }

  // it was ahead at an earlier renewal, which the holders give up only for one that ends later still
  const earlier = failures.find(({ later }) => later?.version === version)?.later

  return earlier != null && outlasts == null && agreedSkew(failures) == null ? { version, outlasts: earlier.expires } : undefined
}
