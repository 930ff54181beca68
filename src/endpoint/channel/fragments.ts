import { concat } from '../../base/bytes.ts'
import { RecentMap } from '../../base/recent-map.ts'
import { MAX_FRAME_LENGTH, PIECE_HEADER_LENGTH, Piece } from '../../wire/channel.ts'
import { MalformedPacketError, decode, encode } from '../../wire/codec.ts'
import type { NodeId } from '../../wire/id.ts'

/**
 * The pieces of a frame leave together, so few frames are ever incomplete at once
 */
const MAX_INCOMPLETE = 256

interface Incomplete {
  readonly fragments: Array<Uint8Array | undefined>
  missing: number
  length: number
}

/**
 * A stream cannot re-cut a segment that it has numbered. So when the path's MTU
 * shrinks under it, the channel carries the old segments in pieces.
 */
export class FrameFragments {
  private readonly incomplete = new RecentMap<string, Incomplete>(MAX_INCOMPLETE)
  private serial = 0

  split (code: number, parts: Uint8Array[], maxFrameLength: number): Uint8Array[] {
    const whole = concat([Uint8Array.of(code), ...parts])
    const size = maxFrameLength - PIECE_HEADER_LENGTH
    const total = Math.ceil(whole.length / size)
    const serial = this.serial = (this.serial + 1) & 0xffff

    return Array.from({ length: total }, (_, index) => encode(Piece.body, { serial, index, total, data: whole.subarray(index * size, (index + 1) * size) }))
  }

  /**
   * Returns `code [1] · frame` once its last piece is in
   */
  join (peer: NodeId, frame: Uint8Array): Uint8Array | undefined {
    const { serial, index, total, data } = decode(Piece.body, frame)
    const key = `${peer}:${serial}:${total}`

    if (index >= total || data.length === 0) {
      throw new MalformedPacketError(`piece ${index} of ${total} with ${data.length} bytes`)
    }

    const whole = this.incomplete.obtain(key, () => ({ fragments: new Array<undefined>(total), missing: total, length: 0 }))

    if (whole.fragments[index] != null) {
      return undefined
    }

    whole.fragments[index] = data
    whole.length += data.length

    if (whole.length > MAX_FRAME_LENGTH + 1) {
      this.incomplete.delete(key)
      throw new MalformedPacketError(`a frame of over ${MAX_FRAME_LENGTH} bytes`)
    }

    if (--whole.missing > 0) {
      return undefined
    }

    this.incomplete.delete(key)

    return concat(whole.fragments.filter(piece => piece != null))
  }
}
