import { MalformedPacketError } from '../wire/codec.ts'
import { MAX_DATAGRAM_SIZE } from '../wire/messages/datagram.ts'
import type { NodeId } from '../wire/id.ts'
import type { Fragment } from '../wire/messages/datagram.ts'

/**
 * Incomplete datagrams, each of at most 64 KiB. At either cap the oldest makes way: it has most likely lost a fragment.
 */
const MAX_INCOMPLETE = 256
const MAX_INCOMPLETE_PER_PEER = 32

interface Incomplete {
  readonly peer: NodeId
  readonly id: number
  readonly expires: number
  readonly count: number
  readonly parts: Map<number, Uint8Array>
  length: number
}

/**
 * Joins fragments into datagrams, in bounded memory
 */
export class Reassembler {
  private readonly timeout: number
  private readonly counters: Record<'incomplete', number>
  private readonly byPeer = new Map<NodeId, Map<number, Incomplete>>()
  private readonly byAge = new Set<Incomplete>()

  constructor (timeout: number, counters: Record<'incomplete', number>) {
    this.timeout = timeout
    this.counters = counters
  }

  get size (): number {
    return this.byAge.size
  }

  /**
   * Returns the datagram that this fragment completes, if any. Throws `MalformedPacketError`.
   */
  handleFragment (peer: NodeId, { id, index, count, data }: Fragment, now: number): Uint8Array | undefined {
    if (index >= count) {
      throw new MalformedPacketError(`fragment ${index} of a datagram that has ${count}`)
    }

    if (count === 1) {
      return data.slice()
    }

    const datagram = this.byPeer.get(peer)?.get(id) ?? this.begin(peer, id, count, now)

    if (datagram.parts.has(index)) {
      return undefined
    }

    if (count !== datagram.count || datagram.length + data.length > MAX_DATAGRAM_SIZE) {
      this.drop(datagram)
      throw new MalformedPacketError(`the fragments of a datagram disagree, or exceed ${MAX_DATAGRAM_SIZE} bytes`)
    }

    datagram.parts.set(index, data)
    datagram.length += data.length

    return datagram.parts.size === count ? this.join(datagram) : undefined
  }

  handleTimeout (now: number): void {
    for (const datagram of this.byAge) {
      if (datagram.expires > now) {
        return
      }

      this.drop(datagram)
    }
  }

  deadline (): number {
    const [oldest] = this.byAge

    return oldest?.expires ?? Infinity
  }

  private begin (peer: NodeId, id: number, count: number, now: number): Incomplete {
    const own = this.byPeer.get(peer) ?? new Map<number, Incomplete>()

    if (own.size >= MAX_INCOMPLETE_PER_PEER || this.byAge.size >= MAX_INCOMPLETE) {
      const [oldest] = own.size >= MAX_INCOMPLETE_PER_PEER ? own.values() : this.byAge
      this.drop(oldest)
    }

    const datagram = { peer, id, count, expires: now + this.timeout, parts: new Map(), length: 0 }

    this.byPeer.set(peer, own.set(id, datagram))
    this.byAge.add(datagram)

    return datagram
  }

  private join (datagram: Incomplete): Uint8Array {
    const whole = new Uint8Array(datagram.length)
    let offset = 0

    for (const [, part] of [...datagram.parts].sort(([a], [b]) => a - b)) {
      whole.set(part, offset)
      offset += part.length
    }

    this.remove(datagram)

    return whole
  }

  private drop (datagram: Incomplete): void {
    this.counters.incomplete++
    this.remove(datagram)
  }

  private remove (datagram: Incomplete): void {
    const own = this.byPeer.get(datagram.peer)

    own?.delete(datagram.id)
    this.byAge.delete(datagram)

    if (own?.size === 0) {
      this.byPeer.delete(datagram.peer)
    }
  }
}
