/**
 * The Port Control Protocol, RFC 6887
 */

import { equals } from '../../base/index.ts'
import { hostFromBytes, hostToBytes } from '../../wire/index.ts'
import { BadAnswerError } from '../errors.ts'
import type { Address } from '../../wire/index.ts'

export const PCP_PORT = 5351
export const NONCE_LENGTH = 12

const VERSION = 2
const OPCODE = { announce: 0, map: 1 }
const RESPONSE = 0x80
const UDP = 17
const HEADER_LENGTH = 24
const MAP_LENGTH = 60
const MAX_LENGTH = 1100
const IPV4_PREFIX = Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff)

const RESULTS = [
  'SUCCESS', 'UNSUPP_VERSION', 'NOT_AUTHORIZED', 'MALFORMED_REQUEST', 'UNSUPP_OPCODE', 'UNSUPP_OPTION', 'MALFORMED_OPTION', 'NETWORK_FAILURE',
  'NO_RESOURCES', 'UNSUPP_PROTOCOL', 'USER_EX_QUOTA', 'CANNOT_PROVIDE_EXTERNAL', 'ADDRESS_MISMATCH', 'EXCESSIVE_REMOTE_PEERS'
]

export interface PcpMap {
  readonly nonce: Uint8Array
  readonly inside: Address
  readonly suggestedPort: number

  /**
   * 0 removes the mapping
   */
  readonly seconds: number
}

function request (opcode: number, client: string, length: number): Uint8Array {
  const packet = new Uint8Array(length)
  packet.set([VERSION, opcode])
  packet.set([...IPV4_PREFIX, ...hostToBytes(client)], 8)

  return packet
}

export function encodeAnnounce (client: string): Uint8Array {
  return request(OPCODE.announce, client, HEADER_LENGTH)
}

export function encodeMap ({ nonce, inside, suggestedPort, seconds }: PcpMap): Uint8Array {
  const packet = request(OPCODE.map, inside.host, MAP_LENGTH)
  const view = new DataView(packet.buffer)

  view.setUint32(4, seconds)
  packet.set(nonce, 24)
  view.setUint8(36, UDP)
  view.setUint16(40, inside.port)
  view.setUint16(42, suggestedPort)

  // any outside address, so long as it is IPv4
  packet.set(IPV4_PREFIX, 44)

  return packet
}

/**
 * Returns a view of a successful response to this opcode
 */
function readHeader (packet: Uint8Array, opcode: number): DataView | undefined {
  // NAT-PMP has the same port, and says so in its own version
  if (packet.length >= 4 && packet[0] !== VERSION && packet[3] === RESULTS.indexOf('UNSUPP_VERSION')) {
    throw new Error('not supported')
  }

  if (packet.length < HEADER_LENGTH || packet.length > MAX_LENGTH || packet.length % 4 !== 0 || packet[0] !== VERSION) {
    throw new BadAnswerError(`a malformed answer of ${packet.length} bytes`)
  }

  if (packet[1] !== (RESPONSE | opcode)) {
    return undefined
  }

  if (packet[3] !== 0) {
    throw new Error(`refused with ${RESULTS.at(packet[3]) ?? `code ${packet[3]}`}`)
  }

  return new DataView(packet.buffer, packet.byteOffset, packet.length)
}

export function readAnnounce (packet: Uint8Array): { epoch: number } | undefined {
  const view = readHeader(packet, OPCODE.announce)

  return view == null ? undefined : { epoch: view.getUint32(8) }
}

export function readMap (packet: Uint8Array, asked: PcpMap): { epoch: number, seconds: number, outside: Address } | undefined {
  const view = readHeader(packet, OPCODE.map)

  if (view == null) {
    return undefined
  }

  if (packet.length < MAP_LENGTH || !equals(packet.subarray(24, 36), asked.nonce) || packet[36] !== UDP || view.getUint16(40) !== asked.inside.port) {
    throw new BadAnswerError('an answer about another mapping')
  }

  const [seconds, port] = [view.getUint32(4), view.getUint16(42)]

  if (asked.seconds > 0 && (seconds === 0 || port === 0 || !equals(packet.subarray(44, 56), IPV4_PREFIX))) {
    throw new BadAnswerError('an answer that grants no IPv4 port')
  }

  return { epoch: view.getUint32(8), seconds, outside: { host: hostFromBytes(packet.subarray(56, 60)), port } }
}
