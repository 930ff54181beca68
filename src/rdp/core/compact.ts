import { concat, lengthOf } from '../../base/index.ts'
import { costOf } from './credit.ts'

/**
 * Makes chunks fit to be kept. A view keeps its whole buffer alive, with padding, other streams' data and
 * the packets of the same batch. If those are the larger part, the chunks are copied into one.
 */
export function compact (chunks: Uint8Array[]): Uint8Array[] {
  let last: ArrayBufferLike | undefined
  let excess = 0

  for (const { buffer, length } of chunks) {
    excess += (buffer === last ? 0 : buffer.byteLength) - 2 * costOf(length)
    last = buffer
  }

  return excess > 0 ? [concat(chunks, new Uint8Array(lengthOf(chunks)))] : chunks
}
