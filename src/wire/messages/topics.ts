import { bool, choice, id, list, struct, u8 } from '../fields.ts'
import { exchange } from '../message.ts'
import type { ValueOf } from '../codec.ts'

export const MAX_REFERRALS = 4

/**
 * The `age` of a member that has no word of an announcer
 */
export const MAX_AGE = 255

/**
 * `age` is the seconds since the sender last had word of an announcer
 */
const linkRequest = struct({ topic: id, action: choice('link', 'insist', 'unlink'), age: u8 })
const linkReply = struct({ member: bool, linked: bool, age: u8, referrals: list(id, MAX_REFERRALS) })

export type LinkRequest = ValueOf<typeof linkRequest>
export type LinkReply = ValueOf<typeof linkReply>

/**
 * Makes, renews or ends the link between two members of a topic
 */
export const TopicLink = exchange('TopicLink', [0xb0, linkRequest], [0xb1, linkReply], { channelOnly: true })
