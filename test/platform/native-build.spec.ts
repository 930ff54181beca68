import { mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { build } from '../../native/build.js'
import { describeAddon } from '../helpers/addons.ts'

describeAddon('cipher', 'a build of an addon that fails', () => {
  const { CC } = process.env
  let folder

  before(() => { folder = mkdtempSync(join(tmpdir(), 'tesseras-build-')) })

  after(() => {
    delete process.env.CC
    Object.assign(process.env, CC == null ? {} : { CC })
    rmSync(folder, { recursive: true })
  })

  it('says why, and leaves the binary that was there', () => {
    const output = join(folder, 'cipher.node')
    writeFileSync(output, 'the old one')

    for (const [compiler, reason] of [['no-such-cc', 'there is no C compiler'], ['false', 'false failed (exit code 1)'], ['cc -E', 'does not load']]) {
      process.env.CC = compiler

      expect(() => build('cipher', output)).to.throw(reason)
      expect([readdirSync(folder), readFileSync(output, 'utf8')]).to.deep.equal([['cipher.node'], 'the old one'])
    }
  })
})
