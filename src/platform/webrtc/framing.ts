// Packets on a TCP connection, each after its length in two bytes (RFC 4571)
const LENGTH_SIZE = 2

/**
 * WebRTC sizes its packets for UDP, whatever carries them
 */
export const MAX_FRAME_SIZE = 1500

export function toFrame (packet: Uint8Array): Buffer {
  return Buffer.concat([Uint8Array.of(packet.length >> 8, packet.length & 0xff), packet])
}

export class FrameReader {
  private rest: Buffer = Buffer.alloc(0)

  /**
   * The packets that this chunk completes, or `undefined` if one is empty or too long
   */
  read (chunk: Buffer): Buffer[] | undefined {
    const packets: Buffer[] = []
    let bytes = this.rest.length === 0 ? chunk : Buffer.concat([this.rest, chunk])

    while (bytes.length >= LENGTH_SIZE) {
      const length = bytes.readUInt16BE()

      if (length === 0 || length > MAX_FRAME_SIZE) {
        return undefined
      }

      if (bytes.length < LENGTH_SIZE + length) {
        break
      }

      packets.push(bytes.subarray(LENGTH_SIZE, LENGTH_SIZE + length))
      bytes = bytes.subarray(LENGTH_SIZE + length)
    }

    // a copy, which does not keep the whole chunk alive
    this.rest = Buffer.from(bytes)

    return packets
  }
}
