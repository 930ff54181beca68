import type { Fate } from '../../src/testing/index.ts'
import type { Address } from '../../src/wire/address.ts'

export const BYTE = Uint8Array.of(1)

/**
 * Sends a packet, lets it travel, and returns the source address that the receiver saw, if it arrived
 */
export async function cross (network, from, to, { via = to.address, ttl, data = BYTE } = {}): Promise<Address | undefined> {
  const before = to.received.length

  from.send(data, via, ttl)
  await network.advance(100)

  return to.received[before]?.from
}

/**
 * Sends packets that carry their own number
 */
export function sendNumbered (from, to, count, length = 4): void {
  for (let n = 0; n < count; n++) {
    const data = Buffer.alloc(length)

    data.writeUInt32BE(n)
    from.send(data, to.address)
  }
}

export function numbersAt (socket): number[] {
  return socket.received.map(({ data }) => data.readUInt32BE())
}

export function recordFates (network): Fate[] {
  const fates = []

  network.trace((packet, fate) => fates.push(fate))

  return fates
}
