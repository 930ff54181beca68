import { readFileSync } from 'node:fs'
import { expect } from 'aegir/chai'
import * as native from '../../src/base/bytes.ts'

describe('bytes', () => {
  let plain

  // a second copy of the module, loaded as a browser would load it
  before(async () => {
    const source = readFileSync(new URL('../../dist/src/base/bytes.js', import.meta.url), 'utf8')
    plain = await import(`data:text/javascript;base64,${Buffer.from(`const globalThis = {};${source}`).toString('base64')}`)
  })

  it('gives the same results with and without Buffer', () => {
    const view = Uint8Array.from({ length: 300 }, (_, i) => i * 7).subarray(20, 280)
    const results = ({ allocate, concat, equals, fromHex, fromText, toHex, writeHex }): unknown[] => [
      toHex(view), toHex(view, 3, 9), toHex(view, 5, 5),
      ...['', '00ff7F', 'abc', 'ab?dcd'].map(hex => [...fromHex(hex)]),
      ...['00ff7F', 'ab?dcd'].map(hex => {
        const into = allocate(5).fill(9)

        return [writeHex(into, 1, hex), ...into]
      }),
      [...fromText('tésseras ✓')], [...concat([view, Uint8Array.of(1), view])],
      equals(view, view.slice()), equals(view, view.subarray(1)), equals(view.subarray(0, 2), view.subarray(1, 3))
    ]

    expect(Buffer.isBuffer(plain.allocate(1))).to.equal(false)
    expect(results(plain)).to.deep.equal(results(native))
    expect(plain.toHex(view, 0, 2)).to.equal('8c93')
  })
})
