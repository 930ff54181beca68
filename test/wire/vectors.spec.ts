import { readFileSync } from 'node:fs'
import { expect } from 'aegir/chai'
import { decode, encode } from '../../src/wire/codec.ts'
import { BACKENDS, fromHex, toHex } from '../helpers/backends.ts'
import { signedByAlice, transcript } from './transcript.ts'
import { MESSAGES, toJson } from './vocabulary.ts'

// these are published: other implementations test against them, so they never change
const vectors = JSON.parse(readFileSync(new URL('../../docs/wire-vectors.json', import.meta.url), 'utf8'))

const V0_CODES = [0x01, 0x02, 0x03, 0x11, 0x12, 0x21, 0x22, 0x23, 0x24, 0x41, 0x42, 0x43, 0x44, 0x45, 0x46, 0x47]

describe('the published wire vectors', () => {
  it('cover every extension message, and no two messages share a code', () => {
    const codes = MESSAGES.map(({ code }) => code).filter(code => !V0_CODES.includes(code))

    expect(vectors.messages.map(({ code }) => code)).to.have.members(codes)
  })

  it('decode to their fields, and encode to the same bytes', () => {
    for (const { name, code, body, fields } of vectors.messages) {
      const message = MESSAGES.find(message => message.code === code)
      const decoded = decode(message.body, fromHex(body))

      expect(toJson(decoded), name).to.deep.equal(fields)
      expect(toHex(encode(message.body, decoded)), name).to.equal(body)
    }
  })

  for (const crypto of BACKENDS) {
    it(`are what two endpoints send on the ${crypto.name} back end, in an open and in a private network`, async () => {
      const { networkKey, ...packets } = vectors.privateNetwork

      expect(await transcript(crypto, vectors.identities)).to.deep.equal(vectors.openNetwork)
      expect(await transcript(crypto, vectors.identities, fromHex(networkKey))).to.deep.equal(packets)
      expect(signedByAlice(crypto, vectors.identities, vectors.signedByAlice.fields)).to.deep.equal(vectors.signedByAlice.bytes)
    })
  }
})
