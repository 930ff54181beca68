import { Tally } from '../../base/index.ts'
import { MalformedPacketError, READ_PORT, STORE_PORT, maxRecordLength, originOf, readRequest, record, storeReply, storeRequest } from '../../wire/index.ts'
import { frame, guardTransfer, readOne, sourceOf } from '../client/frames.ts'
import type { RecordServer } from './server.ts'
import type { MessageSource } from '../../endpoint/internal.ts'
import type { RDPStream } from '../../rdp/interface.ts'
import type { Streams } from '../../rdp/internal.ts'
import type { OnProgress } from '../client/frames.ts'
import type { KademliaContext } from '../context.ts'
import type { RecordStore } from '../store/store.ts'

/**
 * We serve as many streams as fit this many bytes of the largest records, and one address gets a quarter of them
 */
const INBOUND_BUDGET = 2 ** 26
const MAX_INBOUND = 256
const MAX_READ_ROUNDS = 8

export interface StreamServerComponents extends KademliaContext {
  rdp: Streams
  store: RecordStore
  server: RecordServer
}

/**
 * Answers the requests that come over RDP. It returns the tally of transfers under way, by origin.
 */
export function serveStreams ({ endpoint, settings, counters, log, rdp, store, server }: StreamServerComponents): Tally<string> {
  const inbound = new Tally<string>()
  const capacity = Math.min(MAX_INBOUND, INBOUND_BUDGET / maxRecordLength(settings.maxValueSize))

  function serve (port: number, handle: (stream: RDPStream, from: MessageSource, onProgress: OnProgress) => Promise<void>): void {
    rdp.accept(port, async (stream, _, channel) => {
      const origin = originOf(channel.path.address.host)

      if (inbound.total >= capacity || inbound.get(origin) >= capacity / 4) {
        counters.busy++
        log('refused %p a transfer: too many are under way', channel.peer)
        throw new Error('too many transfers of records at once')
      }

      inbound.add(origin, 1)

      try {
        await guardTransfer(endpoint.clock, stream, undefined, async onProgress => {
          await handle(stream, sourceOf(channel), onProgress)
          await stream.close()
        })
      } finally {
        inbound.add(origin, -1)
      }
    })
  }

  serve(STORE_PORT, async (stream, from, onProgress) => {
    const request = await readOne(stream, storeRequest, maxRecordLength(settings.maxValueSize), onProgress)

    if (request == null) {
      counters.refused++
      log('refused a record from %a: too-large', from.address)
    }

    stream.send(frame(storeReply, request == null ? { status: 'too-large', time: endpoint.clock.date(), later: undefined } : await server.store(request, from)))
  })

  serve(READ_PORT, async (stream, _, onProgress) => {
    const selection = await readOne(stream, readRequest, 0, onProgress)
    const sent = new Set<string>()

    if (selection == null) {
      throw new MalformedPacketError('an oversized request')
    }

    // a record that was replaced before its turn leaves a gap, which the next round fills
    for (let round = 0, gap = true; gap; round++) {
      if (round === MAX_READ_ROUNDS) {
        throw new Error('the records change faster than they can be sent')
      }

      gap = false

      for (const held of server.select(selection).filter(({ id }) => !sent.has(id))) {
        const found = await store.read(held)
        gap ||= found == null
        sent.add(held.id)
        onProgress(held.length)

        if (found != null && !stream.send(frame(record, found))) {
          await stream.onDrain()
        }
      }
    }
  })

  return inbound
}
