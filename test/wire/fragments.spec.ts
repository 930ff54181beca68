import { expect } from 'aegir/chai'
import { Reassembler } from '../../src/wire/fragments.ts'
import type { Fragment } from '../../src/wire/messages/datagram.ts'

const fragment = (id: number, index: number, count: number, ...data: number[]): Fragment => ({ id, index, count, data: Uint8Array.from(data) })

describe('the datagram reassembler', () => {
  it('keeps apart two peers that use one ID, in any order of arrival', () => {
    const reassembler = new Reassembler(1000, { incomplete: 0 })

    reassembler.handleFragment('a', fragment(7, 1, 2, 2), 0)
    reassembler.handleFragment('b', fragment(7, 0, 2, 3), 0)
    reassembler.handleFragment('b', fragment(7, 0, 2, 9), 0)

    expect(reassembler.handleFragment('a', fragment(7, 0, 2, 1), 0)).to.equalBytes([1, 2])
    expect(reassembler.handleFragment('b', fragment(7, 1, 2, 4), 0)).to.equalBytes([3, 4])
    expect(reassembler.size).to.equal(0)
  })

  it('keeps no view of the packets, which may share a large buffer with others', () => {
    const reassembler = new Reassembler(1000, { incomplete: 0 })
    const batch = Buffer.alloc(64_000, 1)

    reassembler.handleFragment('a', { id: 1, index: 0, count: 2, data: batch.subarray(0, 2) }, 0)
    batch.fill(0)

    expect(reassembler.handleFragment('a', fragment(1, 1, 2, 2), 0)).to.equalBytes([1, 1, 2])
  })

  it('rejects fragments that are impossible, disagree, or add up to too much', () => {
    const reassembler = new Reassembler(1000, { incomplete: 0 })
    const large = { id: 2, count: 3, data: new Uint8Array(40_000) }

    reassembler.handleFragment('a', fragment(1, 0, 2), 0)
    reassembler.handleFragment('a', { ...large, index: 0 }, 0)

    for (const bad of [fragment(0, 0, 0), fragment(0, 2, 2), fragment(1, 1, 3), { ...large, index: 1 }]) {
      expect(() => reassembler.handleFragment('a', bad, 0)).to.throw().with.property('name', 'MalformedPacketError')
    }

    expect(reassembler.size).to.equal(0)
  })

  it('stays bounded however many peers leave datagrams unfinished', () => {
    const reassembler = new Reassembler(1000, { incomplete: 0 })

    for (let i = 0; i < 5000; i++) {
      reassembler.handleFragment(`peer ${i % 100}`, fragment(i, 0, 2), 0)
    }

    expect(reassembler.size).to.equal(256)
  })
})
