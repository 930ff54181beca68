import { hostFromBytes, hostToBytes, ipv4FromNumber, ipv4ToNumber } from './address.ts'
import { MalformedPacketError } from './codec.ts'
import { HOST_LENGTH, domain } from './fields.ts'
import { ID_LENGTH } from './id.ts'
import type { Address, Family } from './address.ts'
import type { Codec } from './codec.ts'
import type { NodeId } from './id.ts'

export interface Contact {
  readonly id: NodeId
  readonly address: Address

  /**
   * The node serves on both IPv4 and IPv6. v0 keeps this bit zero, so leave it
   * unset toward a peer without the extensions.
   */
  readonly dualStack?: boolean
}

/**
 * Contacts whose addresses are all of one family
 */
export interface ContactList {
  family: Family
  contacts: Contact[]
}

export const MAX_CONTACTS = 20

const DUAL_STACK = 0x0001
const LIST_HEADER_LENGTH = 4

function contactLength (family: Family): number {
  return 4 + HOST_LENGTH[family] + ID_LENGTH
}

export function contactListLength (family: Family, count: number): number {
  return LIST_HEADER_LENGTH + count * contactLength(family)
}

/**
 * How many contacts a list of at most `room` bytes can hold
 */
export function contactsThatFit (family: Family, room: number): number {
  return Math.max(0, Math.min(MAX_CONTACTS, Math.floor((room - LIST_HEADER_LENGTH) / contactLength(family))))
}

/**
 * `domain [2] · count [1] · zero [1]`, then `port [2] · flags [2] · host [4 or 16] · ID [32]` for each
 */
export const contactList: Codec<ContactList> = {
  write (writer, { family, contacts }) {
    domain.write(writer, family)
    writer.uint(contacts.length, 1).zeros(1)

    for (const { id, address, dualStack } of contacts) {
      writer.uint(address.port, 2).uint(dualStack === true ? DUAL_STACK : 0, 2)

      // each answer in a lookup has twenty of these, so an IPv4 address goes by no array
      if (family === 4) {
        writer.uint(ipv4ToNumber(address.host), 4).id(id)
      } else {
        writer.bytes(hostToBytes(address.host)).id(id)
      }
    }
  },
  read (reader) {
    const family = domain.read(reader)
    const count = reader.uint(1)
    const contacts: Contact[] = []
    reader.advance(1)

    if (count > MAX_CONTACTS) {
      throw new MalformedPacketError(`${count} contacts, over the limit of ${MAX_CONTACTS}`)
    }

    while (contacts.length < count) {
      const port = reader.uint(2)
      const dualStack = (reader.uint(2) & DUAL_STACK) !== 0
      const host = family === 4 ? ipv4FromNumber(reader.uint(4)) : hostFromBytes(reader.bytes(HOST_LENGTH[family]))
      contacts.push({ id: reader.id(), address: { host, port }, dualStack })
    }

    return { family, contacts }
  }
}
