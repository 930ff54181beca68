import { expect } from 'aegir/chai'
import { Receiver } from '../../src/rdp/core/receiver.ts'

describe('what RDP keeps of packets that came in one batch', () => {
  const batch = Uint8Array.from({ length: 64_000 }, (_, index) => index % 251)
  const segment = (index, length): Uint8Array => batch.subarray(1600 * index, 1600 * index + length)
  const pinned = (chunks): number => [...new Set(chunks.map(({ buffer }) => buffer))].reduce((sum, { byteLength }) => sum + byteLength, 0)

  function receive (sequences, length): Uint8Array[] {
    const receiver = new Receiver(2 ** 20)
    receiver.grant()
    sequences.forEach(sequence => { receiver.accept(sequence, segment(sequence - 1, length), false) })
    const chunks = receiver.read()

    expect(Buffer.concat(chunks)).to.deep.equal(Buffer.concat(sequences.map((_, index) => segment(index, length))))

    return chunks
  }

  it('is the batch itself, with no copy, if the stream fills it', () => {
    expect(receive(Array.from({ length: 40 }, (_, index) => index + 1), 1500).every(({ buffer }) => buffer === batch.buffer)).to.equal(true)
  })

  it('is only the data, if that is a small part of it', () => {
    expect(pinned(receive([1, 2, 3], 100))).to.equal(300)
    expect(pinned(receive([3, 2, 1], 100))).to.equal(300)
  })
})
