import { Semaphore } from '../../base/index.ts'
import { MalformedPacketError, READ_PORT, STORE_PORT, decode, maxRecordLength, readRequest, record, storeReply, storeRequest } from '../../wire/index.ts'
import { frame, frames, guardTransfer, readOne, sourceOf } from './frames.ts'
import type { MessageSource } from '../../endpoint/internal.ts'
import type { RDPStream } from '../../rdp/interface.ts'
import type { Streams } from '../../rdp/internal.ts'
import type { Contact, NodeId, Selection, StoreReply, StoreRequest, WireRecord } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { Uint8ArrayList } from 'uint8arraylist'

const OUTBOUND_PER_PEER = 4

export interface StreamClientComponents extends KademliaContext {
  rdp: Streams
}

/**
 * Carries over RDP what does not fit a packet: one request and its answer on each stream
 */
export class StreamClient {
  readonly outbound = new Map<NodeId, Semaphore>()
  private readonly components: StreamClientComponents

  constructor (components: StreamClientComponents) {
    this.components = components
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
        const channel = await this.components.endpoint.channels.connect(to.id, options)
        const stream = await this.components.rdp.open(to.id, port, options)

        return guardTransfer(this.components.endpoint.clock, stream, signal, async () => {
          stream.send(request())
          // a failure shows on the reading side too
          stream.close().catch(() => {})

          return receive(stream, sourceOf(channel))
        })
      })
    } finally {
      if (semaphore.size === 0) {
        this.outbound.delete(to.id)
      }
    }
  }
}
