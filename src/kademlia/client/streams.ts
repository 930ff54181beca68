import { raceSignal } from 'race-signal'
import { Semaphore, backOff, jitter, sleep } from '../../base/index.ts'
import { RDPResetError } from '../../rdp/index.ts'
import { RDPFullError } from '../../rdp/internal.ts'
import { MalformedPacketError, READ_PORT, STORE_PORT, decode, formatAddress, maxRecordLength, readRequest, record, storeReply, storeRequest } from '../../wire/index.ts'
import { HolderBusyError } from '../errors.ts'
import { frame, frames, guardTransfer, readOne, sourceOf } from './frames.ts'
import type { OnProgress, ReadWatch } from './frames.ts'
import type { MessageSource } from '../../endpoint/internal.ts'
import type { RDPStream } from '../../rdp/interface.ts'
import type { Streams } from '../../rdp/internal.ts'
import type { Contact, NodeId, Selection, StoreReply, StoreRequest, WireRecord } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { Uint8ArrayList } from 'uint8arraylist'

const OUTBOUND_PER_PEER = 4
const MAX_WAITING_PER_PEER = 1024

/**
 * A holder with no room resets a stream as it opens. We then try again, for this long in all.
 */
const REFUSED_WITHIN = 5_000
const BUSY = { first: 100, max: 2_000, patience: 60_000 }

export interface StreamClientComponents extends KademliaContext {
  rdp: Streams
}

type Transfer<T> = (stream: RDPStream, from: MessageSource, onProgress: OnProgress) => Promise<T>

function ask (stream: RDPStream, request: Uint8ArrayList, onProgress: OnProgress): void {
  onProgress(request.byteLength)
  stream.send(request)
  // a failure shows on the reading side too
  stream.close().catch(() => {})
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
    return this.call(to, STORE_PORT, undefined, async (stream, from, onProgress) => {
      ask(stream, frame(storeRequest, request), onProgress)
      const body = await readOne(stream, storeReply, maxRecordLength(0), onProgress)

      if (body == null) {
        throw new MalformedPacketError('an oversized reply')
      }

      return { body, from }
    })
  }

  async read<T> (to: Contact, selection: Selection, { signal, onProgress: tell }: ReadWatch, consume: (records: AsyncIterable<WireRecord>) => Promise<T>): Promise<T> {
    return this.call(to, READ_PORT, signal, async (stream, _, onProgress) => {
      ask(stream, frame(readRequest, selection), onProgress)

      return consume((async function * () {
        for await (const bytes of frames(stream, bytes => { onProgress(bytes); tell(bytes) })) {
          yield * bytes == null ? [] : [decode(record, bytes)]
        }
      })())
    })
  }

  private async call<T> (to: Contact, port: number, signal: AbortSignal | undefined, transfer: Transfer<T>): Promise<T> {
    const semaphore = this.outbound.get(to.id) ?? new Semaphore('transfers to one node', OUTBOUND_PER_PEER, MAX_WAITING_PER_PEER)
    this.outbound.set(to.id, semaphore)

    try {
      return await semaphore.run(async () => this.persist(to, port, signal, transfer))
    } finally {
      if (semaphore.size === 0) {
        this.outbound.delete(to.id)
      }
    }
  }

  /**
   * Waits its turn at a holder that is busy. The waiting is ours, so that it takes none of the holder's memory.
   */
  private async persist<T> (to: Contact, port: number, signal: AbortSignal | undefined, transfer: Transfer<T>): Promise<T> {
    const { endpoint: { channels, clock, random }, rdp } = this.components
    const options = { hints: [to.address], discover: false, signal }
    const giveUpAt = clock.now() + BUSY.patience

    for (let refusals = 0; clock.now() < giveUpAt; refusals++) {
      const channel = await channels.connect(to.id, options)
      const openedAt = clock.now()

      try {
        const stream = await rdp.open(to.id, port, options)

        return await guardTransfer(clock, stream, signal, async onProgress => transfer(stream, sourceOf(channel), onProgress))
      } catch (error) {
        if (!(error instanceof RDPFullError || (error instanceof RDPResetError && clock.now() - openedAt < REFUSED_WITHIN))) {
          throw error
        }
      }

      await raceSignal(sleep(clock, jitter(random, backOff(BUSY, refusals), 0.5), this.components.signal), signal)
    }

    throw new HolderBusyError(`${formatAddress(to.address)} stayed busy for ${BUSY.patience / 1000} s`)
  }
}
