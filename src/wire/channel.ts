/**
 * The packets that are not signed, and the frames by which a channel looks after itself
 */

import { encode } from './codec.ts'
import { address, bool, choice, extended, fixedBytes, id, maybe, rest, struct, u16, u32, u48, u8 } from './fields.ts'
import { message } from './message.ts'

/**
 * The first byte of a packet. A signed one starts with 0x7E.
 */
export const PacketKind = { initiation: 1, response: 2, data: 3, probe: 4, signed: 0x7e } as const

/**
 * An index names a session at the end that chose it
 */
export const initiationPacket = struct({ kind: u8, noise: rest })
export const responsePacket = struct({ kind: u8, receiverIndex: u32, noise: rest })

/**
 * `resumes` is false if the sender has no channel to the receiver, and so has forgotten whatever came before
 */
export const initiationPayload = struct({ id, senderIndex: u32, resumes: bool })
export const responsePayload = extended(struct({
  status: choice('accepted', 'denied', 'full'),
  senderIndex: u32,
  resumes: bool,
  observed: maybe(address)
}), 'invitation', u32)

/**
 * `kind [1] · receiver index [4] · counter [4]`, then, sealed, `code [1] · frame`, then `tag [16]`
 */
export const DATA_HEADER_LENGTH = 9
export const DATA_OVERHEAD = DATA_HEADER_LENGTH + 1 + 16

export const MAX_FRAME_LENGTH = 65_536

export const PROBE_TOKEN_LENGTH = 16

/**
 * Tests or opens a way through a NAT. Only one who expects the token takes notice.
 */
export const probePacket = struct({ kind: u8, isAnswer: bool, token: fixedBytes(PROBE_TOKEN_LENGTH) })

export function encodeProbe (token: Uint8Array, isAnswer = false): Uint8Array {
  return encode(probePacket, { kind: PacketKind.probe, isAnswer, token })
}

/**
 * Padded to at least `MIN_CHALLENGE_LENGTH`, or to the size that an MTU probe tests
 */
export const Challenge = message(0xc0, 'Challenge', struct({ token: u48 }))
export const ChallengeReply = message(0xc1, 'ChallengeReply', struct({ token: u48, observed: maybe(address) }))
export const Close = message(0xc2, 'Close', struct({}))

/**
 * Part of `code [1] · frame`, for a frame that the path cannot carry whole
 */
export const Piece = message(0xc3, 'Piece', struct({ serial: u16, index: u8, total: u8, data: rest }))
export const PIECE_HEADER_LENGTH = 4

/**
 * As long as the longest reply, so that a reply and two challenges back fit the amplification limit
 */
export const MIN_CHALLENGE_LENGTH = 27
