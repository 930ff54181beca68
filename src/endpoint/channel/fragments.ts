import { concat } from '../../base/index.ts'
import { MAX_FRAME_LENGTH, MalformedPacketError, PIECE_HEADER_LENGTH, Piece, Reassembler, decode, encode, split } from '../../wire/index.ts'
import type { NodeId } from '../../wire/index.ts'

/**
 * A stream cannot re-cut a segment that it has numbered. So when the path's MTU
 * shrinks under it, the channel carries the old segments in fragments.
 */
export class FrameFragments {
  private readonly reassembler = new Reassembler(Infinity, { incomplete: 0 }, 1 + MAX_FRAME_LENGTH)
  private serial = 0

  split (code: number, parts: Uint8Array[], maxFrameLength: number): Uint8Array[] {
    const serial = this.serial = (this.serial + 1) & 0xffff

    return split(concat([Uint8Array.of(code), ...parts]), maxFrameLength - PIECE_HEADER_LENGTH)
      .map((data, index, { length: total }) => encode(Piece.body, { serial, index, total, data }))
  }

  /**
   * Returns `code [1] · frame` once its last fragment is in
   */
  join (peer: NodeId, frame: Uint8Array): Uint8Array | undefined {
    const { serial, index, total, data } = decode(Piece.body, frame)

    if (data.length === 0) {
      throw new MalformedPacketError('an empty fragment of a frame')
    }

    return this.reassembler.handleFragment(peer, { id: serial << 8 | total, index, count: total, data }, 0)
  }
}
