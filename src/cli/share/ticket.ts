import { readFile } from 'node:fs/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { base32 } from 'multiformats/bases/base32'
import { equals, unlessThrown } from '../../base/index.ts'
import { sha256 } from '../../crypto/hash.ts'
import { decodeText } from '../../platform/files.ts'
import { choice, decode, encode, fixedBytes, id, isPlainUdp, isWebAddress, list, sizedBytes, struct, u16 } from '../../wire/index.ts'
import { UsageError } from '../errors.ts'
import { locatePath } from '../paths.ts'
import type { Codec, NodeId } from '../../wire/index.ts'
import type { Output } from '../output.ts'
import type { Multiaddr } from '@multiformats/multiaddr'

export const SECRET_LENGTH = 16
export const MAX_TICKET_ADDRESSES = 8

const PREFIX = 'tess'
const VERSION = '1'
const CHECKSUM_LENGTH = 4

/**
 * The body's length, its checksum and the body. Each is base32 by itself, so that one wrong character spoils only one.
 */
const FIELDS = /^(.{4})(.{7})(.+)$/

/**
 * No peer ID is as long, in any form
 */
const SHORTEST_TICKET = 90

/**
 * All that a caller needs to reach one `expose` or `listen`
 */
export interface Ticket {
  command: 'expose' | 'listen'
  peer: NodeId

  /**
   * The RDP port
   */
  port: number
  secret: Uint8Array

  /**
   * Empty unless the network is private
   */
  networkKey: string

  /**
   * Nodes to join through
   */
  bootstrap: Multiaddr[]

  /**
   * Where the peer itself may answer
   */
  addresses: Multiaddr[]
}

const bytes = sizedBytes(u16)

const utf8: Codec<string> = {
  write: (writer, value) => { bytes.write(writer, Buffer.from(value)) },
  read: reader => Buffer.from(bytes.read(reader)).toString()
}

const binaryAddress: Codec<Multiaddr> = {
  write: (writer, value) => { bytes.write(writer, value.bytes) },
  read: reader => multiaddr(bytes.read(reader))
}

const body: Codec<Ticket> = struct({
  command: choice('expose', 'listen'),
  peer: id,
  port: u16,
  secret: fixedBytes(SECRET_LENGTH),
  networkKey: utf8,
  bootstrap: list(binaryAddress, MAX_TICKET_ADDRESSES),
  addresses: list(binaryAddress, MAX_TICKET_ADDRESSES)
})

function checksumOf (content: Uint8Array): Uint8Array {
  return sha256(content).subarray(0, CHECKSUM_LENGTH)
}

/**
 * One word of small letters and digits, which no shell alters and a double click selects
 */
export function formatTicket (ticket: Ticket): string {
  const content = encode(body, ticket)
  const text = base32.baseEncode(content)

  return PREFIX + VERSION + base32.baseEncode(encode(u16, text.length)) + base32.baseEncode(checksumOf(content)) + text
}

function damaged (how: string): UsageError {
  return new UsageError(`the ticket ${how}; copy all of it again`)
}

/**
 * The bytes of the body, if they are as they were written
 */
function unwrap (word: string): Uint8Array {
  const fields = FIELDS.exec(word.slice(PREFIX.length + VERSION.length))?.slice(1)

  if (fields == null) {
    throw damaged('is cut short')
  }

  const [length, checksum, content] = fields.map(field => /^[a-z2-7]+$/.test(field) ? unlessThrown(() => base32.baseDecode(field)) : undefined)

  if (length != null && checksum != null) {
    const missing = decode(u16, length) - fields[2].length
    const intact = content != null && equals(checksumOf(content), checksum)

    if (intact && missing === 0) {
      return content
    }

    if (!intact && missing > 0) {
      throw damaged(`is cut short: it has ${word.length} of its ${word.length + missing} characters`)
    }
  }

  throw damaged('is mistyped: its checksum does not match')
}

/**
 * It forgives what mail does to a long word: line breaks, and capitals. No error quotes the ticket, which is a secret.
 */
export function parseTicket (given: string): Ticket {
  const word = given.replace(/\s/g, '').toLowerCase()
  const version = word.charAt(PREFIX.length)

  if (word.startsWith(PREFIX) && version > VERSION && version <= '9') {
    throw new UsageError(`the ticket is mistyped, or is of version ${version} and needs a later release of tesseras`)
  }

  if (!(PREFIX + VERSION).startsWith(word.slice(0, PREFIX.length + VERSION.length))) {
    throw new UsageError(`this is no ticket, or its start is cut off or mistyped: a ticket starts with ${PREFIX}${VERSION}, and comes from tesseras expose or listen`)
  }

  const content = unwrap(word)
  const ticket = unlessThrown(() => decode(body, content))

  if (ticket == null || !ticket.addresses.every(isPlainUdp) || !ticket.bootstrap.every(address => isPlainUdp(address) || isWebAddress(address) || address.toString().startsWith('/dnsaddr/'))) {
    throw new UsageError('the ticket is whole, but holds something that this release cannot read')
  }

  return ticket
}

/**
 * Whether an operand that could be a PEER too was meant as a ticket, even if it is damaged
 */
export function isMeantAsTicket (word: string): boolean {
  return word.startsWith('@') || (!word.includes('/') && (word.trim().toLowerCase().startsWith(PREFIX) || word.length >= SHORTEST_TICKET))
}

/**
 * A ticket that a line break or a space has split leaves a command with too few operands, or too many
 */
export function explainSplitTicket ([first = '']: string[]): void {
  if (first.toLowerCase().startsWith(PREFIX)) {
    parseTicket(first)
  }
}

/**
 * An operand is the ticket itself, or `@FILE`, which keeps it out of the list of processes
 */
export async function readTicket (operand: string, output: Output): Promise<Ticket> {
  if (!operand.startsWith('@')) {
    return parseTicket(operand)
  }

  const path = String(locatePath({ value: operand.slice(1), source: operand }, warning => { output.warn(warning) }))

  return parseTicket(await readFile(path).then(bytes => decodeText(bytes)).catch((error: Error) => { throw new UsageError(`cannot read the ticket file ${path}: ${error.message}`) }))
}
