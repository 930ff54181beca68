/**
 * The router's side of PCP (RFC 6887) and of NAT-PMP (RFC 6886), which came before it and has the same port
 */

import { hostFromBytes, hostToBytes } from '../../wire/index.ts'
import type { RouterMappings } from './mappings.ts'

const PCP_RESULT = { success: 0, notAuthorized: 2, addressMismatch: 12 }
const UDP = 17

export interface RouterState {
  readonly mappings: RouterMappings
  readonly outsideIp: string
  readonly maxSeconds: number
}

export function pcpAnnouncement ({ mappings }: RouterState): Buffer {
  const reply = Buffer.alloc(24)
  reply.set([2, 0x80])
  reply.writeUInt32BE(mappings.epoch, 8)

  return reply
}

export function answerPcp (router: RouterState, request: Buffer, host: string): Buffer | undefined {
  if (request.length === 24 && request[1] === 0) {
    return pcpAnnouncement(router)
  }

  if (request.length !== 60 || request[1] !== 1 || request[36] !== UDP) {
    return undefined
  }

  const { mappings, outsideIp, maxSeconds } = router
  const reply = Buffer.concat([pcpAnnouncement(router), request.subarray(24)])
  const inside = { host, port: request.readUInt16BE(40) }
  const nonce = request.toString('hex', 24, 36)
  const seconds = Math.min(request.readUInt32BE(4), maxSeconds)
  const existing = mappings.of(inside)
  reply[1] = 0x81

  if (hostFromBytes(request.subarray(20, 24)) !== host) {
    reply[3] = PCP_RESULT.addressMismatch
  } else if ((existing?.nonce ?? nonce) !== nonce) {
    reply[3] = PCP_RESULT.notAuthorized
  } else if (seconds > 0) {
    const outsidePort = mappings.choose(inside, request.readUInt16BE(42))

    mappings.set({ outsidePort, inside, protocol: 'pcp', nonce }, seconds)
    reply.writeUInt32BE(seconds, 4)
    reply.writeUInt16BE(outsidePort, 42)
    reply.set([0xff, 0xff, ...hostToBytes(outsideIp)], 54)
  } else if (existing !== undefined) {
    mappings.remove(existing)
  }

  return reply
}

export function natPmpAnnouncement ({ mappings, outsideIp }: RouterState): Buffer {
  const reply = Buffer.from([0, 0x80, 0, 0, 0, 0, 0, 0, ...hostToBytes(outsideIp)])
  reply.writeUInt32BE(mappings.epoch, 4)

  return reply
}

export function answerNatPmp (router: RouterState, request: Buffer, host: string): Buffer | undefined {
  if (request.length === 2 && request[1] === 0) {
    return natPmpAnnouncement(router)
  }

  if (request.length !== 12 || request[1] !== 1) {
    return undefined
  }

  const { mappings, maxSeconds } = router
  const reply = Buffer.alloc(16)
  const inside = { host, port: request.readUInt16BE(4) }
  const seconds = Math.min(request.readUInt32BE(8), maxSeconds)
  const existing = mappings.of(inside)

  reply[1] = 0x81
  reply.writeUInt32BE(mappings.epoch, 4)
  reply.writeUInt16BE(inside.port, 8)

  if (seconds > 0) {
    const outsidePort = mappings.choose(inside, request.readUInt16BE(6))

    mappings.set({ outsidePort, inside, protocol: 'nat-pmp' }, seconds)
    reply.writeUInt16BE(outsidePort, 10)
    reply.writeUInt32BE(seconds, 12)
  } else if (existing !== undefined) {
    mappings.remove(existing)
  }

  return reply
}

/**
 * What a router that speaks only one of the two says to the other
 */
export function unsupportedVersion (own: 0 | 2, request: Buffer): Buffer {
  const reply = Buffer.alloc(own === 0 ? 8 : 24)
  reply.set([own, 0x80 | request[1], 0, 1])

  return reply
}
