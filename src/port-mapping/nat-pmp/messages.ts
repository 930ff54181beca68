/**
 * The NAT Port Mapping Protocol, RFC 6886
 */

import { hostFromBytes } from '../../wire/index.ts'
import { BadAnswerError } from '../errors.ts'

export const NAT_PMP_PORT = 5351

const VERSION = 0
const OPCODE = { address: 0, mapUdp: 1 }
const RESPONSE = 0x80
const UNSUPPORTED_VERSION = 1
const RESULTS = ['Success', 'Unsupported Version', 'Not Authorized', 'Network Failure', 'Out of Resources', 'Unsupported Opcode']

export interface NatPmpMap {
  readonly insidePort: number
  readonly suggestedPort: number

  /**
   * 0 removes the mapping
   */
  readonly seconds: number
}

export function encodeAddressRequest (): Uint8Array {
  return Uint8Array.of(VERSION, OPCODE.address)
}

export function encodeMapRequest ({ insidePort, suggestedPort, seconds }: NatPmpMap): Uint8Array {
  const view = new DataView(new ArrayBuffer(12))

  view.setUint8(1, OPCODE.mapUdp)
  view.setUint16(4, insidePort)
  view.setUint16(6, suggestedPort)
  view.setUint32(8, seconds)

  return new Uint8Array(view.buffer)
}

/**
 * Returns a view of a successful response to this opcode
 */
function readHeader (packet: Uint8Array, opcode: number, length: number): DataView | undefined {
  const view = new DataView(packet.buffer, packet.byteOffset, packet.length)

  // PCP has the same port, and says so in its own version
  if (packet.length >= 4 && packet[3] === UNSUPPORTED_VERSION) {
    throw new Error('not supported')
  }

  if (packet.length >= 4 && packet[0] === VERSION) {
    const result = view.getUint16(2)

    if (packet[1] !== (RESPONSE | opcode)) {
      return undefined
    }

    if (result !== 0) {
      throw new Error(`refused with ${RESULTS.at(result) ?? `code ${result}`}`)
    }

    if (packet.length === length) {
      return view
    }
  }

  throw new BadAnswerError(`a malformed answer of ${packet.length} bytes`)
}

export function readAddressResponse (packet: Uint8Array): { epoch: number, host: string } | undefined {
  const view = readHeader(packet, OPCODE.address, 12)

  return view == null ? undefined : { epoch: view.getUint32(4), host: hostFromBytes(packet.subarray(8)) }
}

export function readMapResponse (packet: Uint8Array, asked: NatPmpMap): { epoch: number, outsidePort: number, seconds: number } | undefined {
  const view = readHeader(packet, OPCODE.mapUdp, 16)

  if (view == null) {
    return undefined
  }

  const [outsidePort, seconds] = [view.getUint16(10), view.getUint32(12)]

  if (view.getUint16(8) !== asked.insidePort) {
    throw new BadAnswerError('an answer about another mapping')
  }

  if (asked.seconds > 0 && (seconds === 0 || outsidePort === 0)) {
    throw new BadAnswerError('an answer that grants no port')
  }

  return { epoch: view.getUint32(4), outsidePort, seconds }
}
