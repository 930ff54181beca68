import { contactList } from '../contact.ts'
import { domain, empty, id, struct, u16, u32 } from '../fields.ts'
import { MAX_BODY_LENGTH, exchange } from '../message.ts'

export const Ping = exchange('Ping', [0x41, empty], [0x42, empty])

/**
 * `state` is 1 for a global sender, 2 for one behind a NAT, and 0 if unsaid
 */
const findNodeRequest = struct({ target: id, family: domain, state: u16 })
const findNodeReply = struct({ target: id, closest: contactList })
const findNodeTraits = { anonymous: true, replyRoom: MAX_BODY_LENGTH }

export const FindNode = exchange('FindNode', [0x43, findNodeRequest], [0x44, findNodeReply], findNodeTraits)

/**
 * v0 keeps a second table for DTUN. We keep one, and answer for both from it.
 */
export const DtunPing = exchange('DtunPing', [0x21, empty], [0x22, empty])
export const DtunFindNode = exchange('DtunFindNode', [0x23, findNodeRequest], [0x24, findNodeReply], findNodeTraits)

/**
 * `session` 0 means "I am leaving". Neither kind changes anything by itself: the receiver pings to see.
 */
const advertisement = struct({ session: u32 })

export const Advertise = exchange('Advertise', [0x02, advertisement], [0x03, advertisement])
