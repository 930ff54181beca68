import type { RDPStream } from '../../rdp/interface.ts'

const BATCH_BYTES = 256 * 1024

/**
 * Joins the chunks that have already arrived, since a write for each packet would cost a system call each
 */
export async function * batches (stream: RDPStream): AsyncGenerator<Uint8Array> {
  let chunks: Uint8Array[] = []
  let length = 0

  for await (const chunk of stream) {
    chunks.push(chunk)
    length += chunk.length

    if (stream.readBufferLength === 0 || length >= BATCH_BYTES) {
      yield chunks.length === 1 ? chunk : Buffer.concat(chunks)
      chunks = []
      length = 0
    }
  }
}
