import { rest, struct, u32, u8 } from '../fields.ts'
import { message } from '../message.ts'
import type { ValueOf } from '../codec.ts'

export const FRAGMENT_HEADER_LENGTH = 6
export const MAX_DATAGRAM_SIZE = 65_536

const fragment = struct({ id: u32, index: u8, count: u8, data: rest })

export type Fragment = ValueOf<typeof fragment>

/**
 * One of the `count` parts of a datagram. It travels only in a channel.
 */
export const DatagramFragment = message(0x04, 'DatagramFragment', fragment)
