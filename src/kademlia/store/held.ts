import type { NodeId } from '../../wire/index.ts'
import type { Ranked } from '../record.ts'

/**
 * The origin of what this node stored for itself
 */
export const LOCAL = 'local'

/**
 * The same, if no other node took it
 */
export const ALONE = 'alone'

const MAX_KNOWN_HOLDERS = 64

/**
 * What stays in memory of a record on disk. Times are by our clock.
 */
export interface Held extends Ranked {
  readonly length: number

  /**
   * The address that sent it, which quotas count by
   */
  readonly origin: string

  /**
   * A short-lived copy on a lookup's path, which we pass on to nobody
   */
  readonly cached: boolean

  /**
   * When we stop serving its value
   */
  readonly until: number

  /**
   * When the last record that it superseded would have ended. Its head stays till then, or a stale copy could return.
   */
  readonly shadows: number

  /**
   * When it came, as a version. A `unique` value inherits this from the one that it replaces.
   */
  readonly since: number

  /**
   * Tags of the nodes known to hold it
   */
  holders?: number[]

  /**
   * We are far from its key, and have put it to the nodes that are close
   */
  passedOn?: boolean
}

export function isOver (held: Held, now: number): boolean {
  return held.until <= now && held.shadows <= now
}

/**
 * 52 bits of an ID: too many to forge, and as a number they take a tenth of the string's memory
 */
export function tagOf (id: NodeId): number {
  return parseInt(id.slice(-13), 16)
}

export function isKnownHolder (held: Held, tag: number): boolean {
  return held.holders?.includes(tag) === true
}

export function noteHolder (held: Held | undefined, id: NodeId): void {
  const tag = tagOf(id)

  if (held != null && !isKnownHolder(held, tag)) {
    held.holders = (held.holders ?? []).slice(1 - MAX_KNOWN_HOLDERS).concat(tag)
  }
}
