import { TimeoutError } from '@libp2p/interface'
import { Uint8ArrayList } from 'uint8arraylist'
import { asError } from '../../base/errors.ts'
import { Semaphore } from '../../base/semaphore.ts'
import { Tally } from '../../base/tally.ts'
import { originOf } from '../../wire/address.ts'
import { MalformedPacketError, Writer, decode, encode } from '../../wire/codec.ts'
import { READ_PORT, STORE_PORT, maxRecordLength, readRequest, record, storeReply, storeRequest } from '../../wire/messages/records.ts'
import { MAX_VALUE_SIZE } from '../record.ts'
import type { Channel, MessageSource } from '../../endpoint/internal.ts'
import type { RDPStream } from '../../rdp/interface.ts'
import type { RDPService } from '../../rdp/service.ts'
import type { Codec } from '../../wire/codec.ts'
import type { Contact } from '../../wire/contact.ts'
import type { NodeId } from '../../wire/id.ts'
import type { Selection, StoreReply, StoreRequest, WireRecord } from '../../wire/messages/records.ts'
import type { Parts } from '../context.ts'
import type { RecordServer } from '../server/server.ts'

export const TRANSFER_TIMEOUT = 60_000
const PREFIX_LENGTH = 4

/**
 * Room for the fields around a record, and for those of later versions
 */
const FRAME_SLACK = 256
const MAX_FRAME_LENGTH = maxRecordLength(MAX_VALUE_SIZE) + FRAME_SLACK

/**
 * We serve as many streams as fit this many bytes of the largest records, and one address gets a quarter of them
 */
const INBOUND_BUDGET = 2 ** 26
const MAX_INBOUND = 256
const OUTBOUND_PER_PEER = 4

function frame<T> (codec: Codec<T>, value: T): Uint8ArrayList {
  const bytes = encode(codec, value)

  return new Uint8ArrayList(new Writer(PREFIX_LENGTH).uint(bytes.length, PREFIX_LENGTH).finish(), bytes)
}

/**
 * Each frame, or `undefined` for one over `limit`, which is passed over without being held
 */
async function * frames (stream: RDPStream, limit = MAX_FRAME_LENGTH): AsyncGenerator<Uint8Array | undefined> {
  const buffer = new Uint8ArrayList()
  let unwanted = 0

  for await (const chunk of stream) {
    const dropped = Math.min(unwanted, chunk.byteLength)
    unwanted -= dropped
    buffer.append(chunk.subarray(dropped))

    while (buffer.byteLength >= PREFIX_LENGTH) {
      const end = PREFIX_LENGTH + buffer.getUint32(0)

      if (end - PREFIX_LENGTH > MAX_FRAME_LENGTH) {
        throw new MalformedPacketError(`a frame over the limit of ${MAX_FRAME_LENGTH} bytes`)
      }

      if (end - PREFIX_LENGTH > limit) {
        unwanted = Math.max(0, end - buffer.byteLength)
        yield undefined
      } else if (buffer.byteLength >= end) {
        yield buffer.subarray(PREFIX_LENGTH, end)
      } else {
        break
      }

      buffer.consume(end - unwanted)
    }
  }

  if (buffer.byteLength > 0) {
    throw new MalformedPacketError('the stream ended within a frame')
  }
}

/**
 * Reads a stream of one frame to its end
 */
async function readOne<T> (stream: RDPStream, codec: Codec<T>, limit: number): Promise<T | undefined> {
  const seen: Array<Uint8Array | undefined> = []

  for await (const bytes of frames(stream, limit + FRAME_SLACK)) {
    if (seen.push(bytes) > 1) {
      break
    }
  }

  if (seen.length !== 1) {
    throw new MalformedPacketError('expected exactly one frame')
  }

  return seen[0] == null ? undefined : decode(codec, seen[0])
}

function senderOf (channel: Channel): MessageSource {
  const { address, relayed } = channel.path

  return { id: channel.peer, address, relayed, fresh: true, verified: true, extensions: true, serving: false, dualStack: false, channel }
}

/**
 * Carries over RDP what does not fit a packet: one request and its answer on each stream
 */
export class Bulk {
  readonly inbound = new Tally<string>()
  readonly outbound = new Map<NodeId, Semaphore>()
  private readonly parts: Parts
  private readonly rdp: RDPService

  constructor (parts: Parts, rdp: RDPService) {
    this.parts = parts
    this.rdp = rdp
  }

  listen (server: RecordServer): void {
    const { endpoint, settings, store } = this.parts

    this.serve(STORE_PORT, async (stream, from) => {
      const request = await readOne(stream, storeRequest, maxRecordLength(settings.maxValueSize))

      stream.send(frame(storeReply, request == null ? { status: 'too-large', time: endpoint.clock.date(), later: undefined } : await server.store(request, from)))
    })

    this.serve(READ_PORT, async stream => {
      const selection = await readOne(stream, readRequest, 0)
      const sent = new Set<string>()

      if (selection == null) {
        throw new MalformedPacketError('an oversized request')
      }

      // the second round brings whatever replaced a record during the first
      for (let round = 0; round < 2; round++) {
        for (const held of server.select(selection).filter(({ id }) => !sent.has(id))) {
          const found = await store.read(held)
          sent.add(held.id)

          if (found != null && !stream.send(frame(record, found))) {
            await stream.onDrain()
          }
        }
      }
    })
  }

  async store (to: Contact, request: StoreRequest): Promise<{ body: StoreReply, from: MessageSource }> {
    return this.call(to, STORE_PORT, () => frame(storeRequest, request), undefined, async (stream, from) => {
      const body = await readOne(stream, storeReply, maxRecordLength(0))

      if (body == null) {
        throw new MalformedPacketError('an oversized reply')
      }

      return { body, from }
    })
  }

  async read<T> (to: Contact, selection: Selection, signal: AbortSignal, consume: (records: AsyncIterable<WireRecord>) => Promise<T>): Promise<T> {
    return this.call(to, READ_PORT, () => frame(readRequest, selection), signal, async stream => consume((async function * () {
      for await (const bytes of frames(stream)) {
        yield * bytes == null ? [] : [decode(record, bytes)]
      }
    })()))
  }

  private async call<T> (to: Contact, port: number, request: () => Uint8ArrayList, signal: AbortSignal | undefined, receive: (stream: RDPStream, from: MessageSource) => Promise<T>): Promise<T> {
    const semaphore = this.outbound.get(to.id) ?? new Semaphore('transfers to one node', OUTBOUND_PER_PEER, 1024)
    this.outbound.set(to.id, semaphore)

    try {
      return await semaphore.run(async () => {
        const options = { hints: [to.address], discover: false, signal }
        const channel = await this.parts.endpoint.channels.connect(to.id, options)
        const stream = await this.rdp.open(to.id, port, options)

        return this.guard(stream, signal, async () => {
          stream.send(request())
          // a failure shows on the reading side too
          stream.close().catch(() => {})

          return receive(stream, senderOf(channel))
        })
      })
    } finally {
      if (semaphore.size === 0) {
        this.outbound.delete(to.id)
      }
    }
  }

  private serve (port: number, handle: (stream: RDPStream, from: MessageSource) => Promise<void>): void {
    const capacity = Math.min(MAX_INBOUND, INBOUND_BUDGET / maxRecordLength(this.parts.settings.maxValueSize))

    this.rdp.accept(port, async (stream, _, channel) => {
      const origin = originOf(channel.path.address.host)

      if (this.inbound.total >= capacity || this.inbound.get(origin) >= capacity / 4) {
        throw new Error('too many transfers of records at once')
      }

      this.inbound.add(origin, 1)

      try {
        await this.guard(stream, undefined, async () => {
          await handle(stream, senderOf(channel))
          await stream.close()
        })
      } finally {
        this.inbound.add(origin, -1)
      }
    })
  }

  /**
   * RDP notices a peer that has gone, but not one that dawdles
   */
  private async guard<T> (stream: RDPStream, signal: AbortSignal | undefined, use: () => Promise<T>): Promise<T> {
    const abort = (): void => { stream.abort(asError(signal?.reason)) }
    const timer = this.parts.endpoint.clock.after(TRANSFER_TIMEOUT, () => { stream.abort(new TimeoutError(`a transfer took over ${TRANSFER_TIMEOUT / 1000} s`)) })
    signal?.addEventListener('abort', abort)

    try {
      return await use()
    } catch (err) {
      stream.abort(asError(err))
      throw err
    } finally {
      timer.cancel()
      signal?.removeEventListener('abort', abort)
    }
  }
}
