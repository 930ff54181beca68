import { bool, id, list, maybe, struct } from '../fields.ts'
import { exchange } from '../message.ts'
import { grant } from './dtun.ts'
import { record, recordId } from './records.ts'
import type { ValueOf } from '../codec.ts'

const channelOnly = { channelOnly: true }

/**
 * Takes or renews a lease on a key's changes. `digest` sums up the values that the holder has now.
 */
export const Watch = exchange('Watch', [0x53, id], [0x54, struct({ grant, digest: recordId })], channelOnly)

export const Unwatch = exchange('Unwatch', [0x55, id], [0x56, struct({})], channelOnly)

const push = struct({
  keyId: id,

  /**
   * Values and tombstones that the holder has newly stored
   */
  records: list(record),

  /**
   * As in the reply to `Watch`. It comes after a change that `records` cannot tell.
   */
  digest: maybe(recordId),

  /**
   * The holder has met a node that is closer to the key
   */
  closer: bool
})

export type Push = ValueOf<typeof push>

/**
 * The reply says whether the key is still watched
 */
export const WatchPush = exchange('WatchPush', [0x57, push], [0x58, bool], channelOnly)

/**
 * The most that a push takes beside its records
 */
export const PUSH_OVERHEAD = 32 + 1 + 17 + 1
