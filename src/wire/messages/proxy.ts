import { address, empty, id, maybe, rest, struct } from '../fields.ts'
import { exchange, message } from '../message.ts'
import { grant, leaseReply, leaseRequest } from './dtun.ts'
import type { Grant } from './dtun.ts'
import type { Codec } from '../codec.ts'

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
 * Frames in the channels to and from the proxy. `packet` belongs to the channel between the two ends.
 */
export const ProxyForward = message(0x86, 'ProxyForward', struct({ to: id, packet: rest }))
export const ProxyForwarded = message(0x87, 'ProxyForwarded', struct({ from: id, address, packet: rest }))

/**
 * Asks the proxy to connect to a peer that the client has no address family in common with
 */
export const ProxyReach = exchange('ProxyReach', [0x8a, struct({ target: id })], [0x8b, struct({ address: maybe(address) })], { channelOnly: true })
