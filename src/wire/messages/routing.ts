import { contactList } from '../contact.ts'
import { domain, empty, id, struct, u16, u32, u48 } from '../fields.ts'
import { MAX_BODY_LENGTH, exchange } from '../message.ts'
import type { Codec } from '../codec.ts'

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

export interface Advertisement {
  /**
   * 0 means "I am leaving"
   */
  session: number

  /**
   * When it was sent, in ms since the Unix epoch. v0 ends before this field.
   */
  time?: number
}

const advertisement: Codec<Advertisement> = {
  write (writer, { session, time }) {
    u32.write(writer, session)

    if (time != null) {
      u48.write(writer, time)
    }
  },
  read: reader => ({ session: u32.read(reader), time: reader.remaining >= 6 ? u48.read(reader) : undefined })
}

export const Advertise = exchange('Advertise', [0x02, advertisement], [0x03, struct({ session: u32 })])
