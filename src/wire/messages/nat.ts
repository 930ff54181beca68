import { familyOf, hostFromBytes, hostToBytes } from '../address.ts'
import { PROBE_TOKEN_LENGTH } from '../channel.ts'
import { HOST_LENGTH, address, bool, domain, empty, fixedBytes, struct } from '../fields.ts'
import { exchange } from '../message.ts'
import type { Address } from '../address.ts'
import type { Codec } from '../codec.ts'

/**
 * `domain [2] · port [2] · host [16]`, with IPv4 in the first four
 */
const wideAddress: Codec<Address> = {
  write (writer, { host, port }) {
    const bytes = hostToBytes(host)
    domain.write(writer, familyOf(host))
    writer.uint(port, 2).bytes(bytes).zeros(HOST_LENGTH[6] - bytes.length)
  },
  read (reader) {
    const family = domain.read(reader)
    const port = reader.uint(2)

    return { host: hostFromBytes(reader.bytes(HOST_LENGTH[6]).subarray(0, HOST_LENGTH[family])), port }
  }
}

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
