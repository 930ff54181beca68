import { ListMap, concat } from '../base/index.ts'
import { MalformedPacketError } from './codec.ts'
import { MAX_DATAGRAM_SIZE } from './messages/datagram.ts'
import type { NodeId } from './id.ts'
import type { Fragment } from './messages/datagram.ts'

/**
 * Incomplete messages, each of at most 64 KiB or so. At either cap the oldest makes way: it has most likely lost a fragment.
 */
const MAX_INCOMPLETE = 256
const MAX_INCOMPLETE_PER_PEER = 32

interface Incomplete {
  readonly peer: NodeId
  readonly id: number
  readonly expires: number
  readonly count: number
  readonly parts: Uint8Array[]
  received: number
  length: number
}

/**
 * Cuts `data` into views of at most `size` bytes. No data still makes one fragment.
 */
export function split (data: Uint8Array, size: number): Uint8Array[] {
  return Array.from({ length: Math.max(1, Math.ceil(data.length / size)) }, (_, index) => data.subarray(index * size, (index + 1) * size))
}

/**
 * Joins the fragments of datagrams, or of a channel's frames, in bounded memory
 */
export class Reassembler {
  private readonly timeout: number
  private readonly counters: Record<'incomplete', number>
  private readonly maxLength: number
  private readonly byPeer = new ListMap<NodeId, Incomplete>()
  private readonly byAge = new Set<Incomplete>()

  constructor (timeout: number, counters: Record<'incomplete', number>, maxLength = MAX_DATAGRAM_SIZE) {
    this.timeout = timeout
    this.counters = counters
    this.maxLength = maxLength
  }

  get size (): number {
    return this.byAge.size
  }

  /**
   * Returns the message that this fragment completes, if any. Throws `MalformedPacketError`.
   */
  handleFragment (peer: NodeId, { id, index, count, data }: Fragment, now: number): Uint8Array | undefined {
    if (index >= count) {
      throw new MalformedPacketError(`fragment ${index} of a message that has ${count}`)
    }

    if (count === 1) {
      return data.slice()
    }

    const message = this.byPeer.of(peer).find(other => other.id === id) ?? this.begin(peer, id, count, now)

    if (message.parts[index] !== undefined) {
      return undefined
    }

    if (count !== message.count || message.length + data.length > this.maxLength) {
      this.drop(message)
      throw new MalformedPacketError(`the fragments of a message disagree, or exceed ${this.maxLength} bytes`)
    }

    // a copy, or each fragment could keep a whole batch of packets alive
    message.parts[index] = new Uint8Array(data)
    message.length += data.length

    if (++message.received === count) {
      this.remove(message)

      return concat(message.parts, new Uint8Array(message.length))
    }
  }

  handleTimeout (now: number): void {
    for (const message of this.byAge) {
      if (message.expires > now) {
        return
      }

      this.drop(message)
    }
  }

  deadline (): number {
    const [oldest] = this.byAge

    return oldest?.expires ?? Infinity
  }

  private begin (peer: NodeId, id: number, count: number, now: number): Incomplete {
    const own = this.byPeer.of(peer)

    if (own.length >= MAX_INCOMPLETE_PER_PEER || this.byAge.size >= MAX_INCOMPLETE) {
      const [oldest] = own.length >= MAX_INCOMPLETE_PER_PEER ? own : this.byAge
      this.drop(oldest)
    }

    const message = { peer, id, count, expires: now + this.timeout, parts: [], received: 0, length: 0 }

    this.byPeer.add(peer, message)
    this.byAge.add(message)

    return message
  }

  private drop (message: Incomplete): void {
    this.counters.incomplete++
    this.remove(message)
  }

  private remove (message: Incomplete): void {
    this.byPeer.remove(message.peer, other => other === message)
    this.byAge.delete(message)
  }
}
