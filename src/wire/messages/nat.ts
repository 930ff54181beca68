import { PROBE_TOKEN_LENGTH } from '../channel.ts'
import { address, bool, empty, fixedBytes, struct, u16, wideAddress } from '../fields.ts'
import { exchange } from '../message.ts'

const token = fixedBytes(PROBE_TOKEN_LENGTH)

export const NatEcho = exchange('NatEcho', [0x11, empty], [0x12, struct({ observed: wideAddress })], { anonymous: true })

/**
 * An echo that also has probes sent to the request's source from fresh ports:
 * by the helper, and by a node on another IP if it knows any. With `confirm`
 * the reply waits for that node, and `forwarded` says that it did its part.
 */
export const NatEchoRedirect = exchange('NatEchoRedirect', [0x13, struct({ helperToken: token, strangerToken: token, confirm: bool })], [0x14, struct({ observed: address, forwarded: bool })])

/**
 * From a helper to the node that plays the stranger
 */
export const NatProbeRequest = exchange('NatProbeRequest', [0x15, struct({ target: address, token })], [0x16, empty])

/**
 * To a node whose flags say that it serves at another port of the IP that it sent from
 */
export const NatOutsidePort = exchange('NatOutsidePort', [0x17, empty], [0x18, struct({ port: u16 })])

/**
 * Has a probe sent from the port that was asked to another port of the sender's IP, as RESPONSE-PORT does in RFC 5780
 */
export const NatMappingProbe = exchange('NatMappingProbe', [0x19, struct({ port: u16, token })], [0x1a, empty], { channelOnly: true })
