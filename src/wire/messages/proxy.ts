import { contactList } from '../contact.ts'
import { address, choice, domain, empty, id, list, maybe, rest, sizedBytes, struct, u16, u8 } from '../fields.ts'
import { MAX_BODY_LENGTH, exchange, message } from '../message.ts'
import { grant, leaseReply, leaseRequest } from './dtun.ts'
import type { Grant } from './dtun.ts'
import type { Codec, ValueOf } from '../codec.ts'

/**
 * A v0 node answers with a bare nonce, and relays nothing
 */
const grantIfAny: Codec<{ grant?: Grant }> = {
  write (writer, value) {
    if (value.grant != null) {
      grant.write(writer, value.grant)
    }
  },
  read: reader => reader.remaining === 0 ? {} : { grant: grant.read(reader) }
}

export const ProxyRegister = exchange('ProxyRegister', [0x81, leaseRequest(empty)], [0x82, leaseReply(grantIfAny)], { channelOnly: true })

/**
 * No more than any one path carries between hosts
 */
export const MAX_RELAYED_PACKET = 1472

/**
 * Frames in the channels to and from the proxy. `packet` belongs to the channel between the two ends.
 */
export const ProxyForward = message(0x86, 'ProxyForward', struct({ to: id, packet: rest }))
export const ProxyForwarded = message(0x87, 'ProxyForwarded', struct({ from: id, address, packet: rest }))

/**
 * Asks the proxy to connect to a peer that the client cannot reach
 */
export const ProxyReach = exchange('ProxyReach', [0x8a, struct({ target: id })], [0x8b, struct({ address: maybe(address) })], { channelOnly: true })

/**
 * Asks the proxy for the nodes closest to `target` that have just answered it. It then forwards to those.
 */
export const ProxyLookup = exchange('ProxyLookup',
  [0x8c, struct({ target: id, family: domain, count: u8 })],
  [0x8d, struct({ status: choice('found', 'busy', 'failed'), closest: contactList })],
  { channelOnly: true }
)

export const MAX_LISTED_WEB_ADDRESSES = 6

/**
 * A node, its UDP address, and its web addresses as binary multiaddrs with no peer ID
 */
export const webPort = struct({ id, address, web: list(sizedBytes(u16), MAX_LISTED_WEB_ADDRESSES) })
export type WireWebPort = ValueOf<typeof webPort>

/**
 * The answer has the node's own web port, and some that it has checked
 */
export const WebPorts = exchange('WebPorts', [0x8e, empty], [0x8f, struct({ own: webPort, others: list(webPort, 8) })], { anonymous: true, replyRoom: MAX_BODY_LENGTH })
