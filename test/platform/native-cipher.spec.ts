import { expect } from 'aegir/chai'
import { withNativeCipher } from '../../src/platform/native/cipher.ts'
import { createNetwork } from '../../src/testing/index.ts'
import { describeAddon } from '../helpers/addons.ts'
import { BACKENDS, toHex } from '../helpers/backends.ts'

describeAddon('cipher', 'the native cipher', addon => {
  const { random } = createNetwork({ seed: 1 })
  const [sodium] = BACKENDS
  const cipher = withNativeCipher(sodium, addon)

  it('seals as libsodium does at any length and offset, and touches nothing around the box', () => {
    for (const length of [...Array(300).keys(), 511, 512, 513, 1023, 1024, 1447, 65_000]) {
      const [key, nonce, around] = [random.bytes(32), random.bytes(12), Uint8Array.from(random.bytes(length + 40))]
      const data = length % 7 === 6 ? random.bytes(9) : undefined
      const [ours, theirs] = [around.slice(), around.slice()]
      const boxOf = (bytes): Uint8Array => bytes.subarray(length % 17, length % 17 + length + 16)

      cipher.seal(key, nonce, boxOf(ours), data)
      sodium.seal(key, nonce, boxOf(theirs), data)

      expect(toHex(ours)).to.equal(toHex(theirs))
      expect(toHex(cipher.open(key, nonce, boxOf(theirs), data))).to.equal(toHex(boxOf(around).subarray(0, length)))
    }
  })

  it('opens nothing with one bit changed in the box, the key or the nonce', () => {
    const parts = [32, 12, 40].map(length => Uint8Array.from(random.bytes(length)))
    cipher.seal(...parts)

    parts.forEach((part, which) => {
      for (let bit = 0; bit < 8 * part.length; bit++) {
        const altered = parts.map(bytes => bytes.slice())
        altered[which][bit >> 3] ^= 1 << bit % 8

        expect(cipher.open(...altered)).to.equal(undefined)
      }
    })

    expect(cipher.open(...parts)).to.have.lengthOf(24)
  })

  it('refuses arguments of the wrong size or type, and never passes plain text for sealed', () => {
    const good = [32, 12, 16].map(length => new Uint8Array(length))

    for (const args of [[], ...good.flatMap((part, index) => [part.subarray(1), 'text', null].map(wrong => good.with(index, wrong)))]) {
      expect(cipher.open(...args)).to.equal(undefined)
      expect(() => cipher.seal(...args)).to.throw('could not seal')
    }
  })
})
