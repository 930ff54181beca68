import { PROBE_TOKEN_LENGTH } from '../channel.ts'
import { contactList } from '../contact.ts'
import { address, bool, choice, domain, empty, extended, fixedBytes, id, list, maybe, sizedBytes, struct, u16, u32, u8 } from '../fields.ts'
import { MAX_BODY_LENGTH, exchange } from '../message.ts'
import type { Codec, ValueOf } from '../codec.ts'

export const MAX_LISTED_ADDRESSES = 4
export const MAX_LISTED_PROXIES = 4

/**
 * Encoded fields and their author's signature, which others pass on unread
 */
export const statement = struct({ fields: sizedBytes(u16), signature: fixedBytes(64) })
export type Statement = ValueOf<typeof statement>

/**
 * How a node says that it can be reached
 */
export const registration = struct({
  outside: address,

  /**
   * Where strangers can reach it without help
   */
  open: list(address, MAX_LISTED_ADDRESSES),
  proxies: list(struct({ id, address }), MAX_LISTED_PROXIES)
})
export type Registration = ValueOf<typeof registration>

/**
 * The answer to a request for a lease at a rendezvous or a proxy. `lifetime` is in ms.
 */
export const grant = struct({ status: choice('accepted', 'full', 'refused'), lifetime: u32 })
export type Grant = ValueOf<typeof grant>

/**
 * What the sender of a request for a lease says of itself
 */
export interface LeaseClaim {
  /**
   * It holds another lease, and can spare this one
   */
  spare?: boolean

  /**
   * The seconds between its keep-alives
   */
  keepAlive?: number
}

export function leaseRequest<T extends object> (fields: Codec<T>): Codec<T & LeaseClaim> {
  const withSpare: Codec<T & LeaseClaim> = {
    write (writer, value) {
      fields.write(writer, value)

      if (value.spare === true || value.keepAlive != null) {
        bool.write(writer, value.spare === true)
      }
    },
    read (reader) {
      const value = fields.read(reader)

      return reader.remaining > 0 && reader.uint(1) === 1 ? { ...value, spare: true } : value
    }
  }

  return extended(withSpare, 'keepAlive', u8)
}

/**
 * In seconds. With its jitter, a holder is still back within a minute.
 */
export const MAX_RETRY_AFTER = 30

/**
 * What the reply to a request that had `keepAlive` ends in
 */
export interface LeaseReplyEnd {
  /**
   * Its sender heeds that, and answers DtunRenew and NatMappingProbe
   */
  readonly adaptive?: boolean

  /**
   * Its sender has so many holders that, if it falls silent, each should wait about this many seconds between its tries
   */
  readonly retryAfter?: number
}

export function leaseReply<T extends object> (fields: Codec<T>): Codec<T & LeaseReplyEnd> {
  return extended(extended(fields, 'adaptive', bool), 'retryAfter', u8)
}

/**
 * From a rendezvous or a proxy that has given a spare lease to another node
 */
export const LeaseRecall = exchange('LeaseRecall', [0x2d, empty], [0x2e, empty], { channelOnly: true })

const token = fixedBytes(PROBE_TOKEN_LENGTH)

/**
 * What the two ends of a punch tell each other. The callee's answer repeats the `step` that it agrees to.
 * `alternate` is the author's outside address in its other family.
 */
export const punchSignal = extended(struct({
  step: choice('open', 'fire', 'scatter', 'guess'),
  agreed: bool,

  /**
   * Chosen by the caller; the probes carry it
   */
  token,

  /**
   * Chosen by the callee, and zero until it has. It keeps old signals from being replayed.
   */
  challenge: token,
  symmetric: bool,

  /**
   * Where the rendezvous told the author that it sees it
   */
  outside: address,
  lan: list(address, MAX_LISTED_ADDRESSES)
}), 'alternate', address)
export type PunchSignal = ValueOf<typeof punchSignal>

export const DtunFindValue = exchange('DtunFindValue',
  [0x25, struct({ target: id, family: domain })],
  [0x26, struct({ registration: maybe(statement), closest: contactList })],
  { replyRoom: MAX_BODY_LENGTH }
)

export const DtunRegister = exchange('DtunRegister',
  [0x27, leaseRequest(struct({ registration: statement }))],
  [0x2b, leaseReply(struct({ grant, closest: contactList }))],
  { channelOnly: true }
)

/**
 * Renews the registration that the rendezvous holds; there is no `grant` if it holds none.
 * `news` has the sender's neighbours in each family, if they are not those that `tag` stands for.
 */
export const DtunRenew = exchange('DtunRenew',
  [0x2f, leaseRequest(struct({ tag: u32 }))],
  [0x30, struct({ grant: maybe(grant), news: maybe(struct({ tag: u32, neighbours: list(contactList, 2) })) })],
  { channelOnly: true }
)

/**
 * A signal from the caller to the rendezvous, and the callee's answer with its address as the rendezvous sees it
 */
export const DtunRequest = exchange('DtunRequest',
  [0x28, struct({ target: id, signal: statement })],
  [0x2a, struct({ status: choice('answered', 'not-registered', 'silent'), answer: maybe(struct({ observed: address, signal: statement })) })],
  { channelOnly: true }
)

/**
 * The same signal from the rendezvous to the callee
 */
export const DtunRequestBy = exchange('DtunRequestBy',
  [0x29, struct({ caller: id, observed: address, signal: statement })],
  [0x2c, struct({ signal: maybe(statement) })],
  { channelOnly: true }
)
