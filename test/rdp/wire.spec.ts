import { expect } from 'aegir/chai'
import { decode, encode } from '../../src/wire/codec.ts'
import { ACK, EAK, Rdp } from '../../src/wire/messages/rdp.ts'

describe('the RDP segment', () => {
  it('carries credit and ranges as documented, and rejects every truncation', () => {
    const segment = { flags: ACK | EAK, sourcePort: 5000, destinationPort: 40_000, sequence: 2 ** 32 - 1, ack: 7, credit: 262_144, ranges: [{ first: 2, last: 4 }], data: new Uint8Array(0) }
    const bytes = encode(Rdp.body, segment)

    expect(bytes.toString('hex')).to.equal('600c13889c400000ffffffff000000070004000000020004')
    expect(decode(Rdp.body, bytes)).to.deep.equal(segment)

    for (let length = 0; length < bytes.length; length++) {
      expect(() => decode(Rdp.body, bytes.subarray(0, length))).to.throw().with.property('name', 'MalformedPacketError')
    }
  })
})
