import { execFile } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect } from 'aegir/chai'
import { PAGES, programsIn } from './manual.ts'
import { ROOT } from './tarball.ts'

// test/v0 has the steps of the one that needs a v0 node, and test/ecosystem runs the one that needs Helia
const RUN_ELSEWHERE = /v0: true|from 'helia'/

describe('the manual\'s programs', function () {
  this.timeout(60_000)

  let cwd

  // inside the package, so that a program can import it by name
  before(() => { cwd = mkdtempSync(join(ROOT, 'dist', 'manual-')) })
  after(() => { rmSync(cwd, { recursive: true }) })

  PAGES.forEach(page => {
    programsIn(page).filter(program => !RUN_ELSEWHERE.test(program)).forEach((program, index) => {
      it(`run, and exit by themselves: number ${index + 1} in ${page}`, async () => {
        const { stderr } = await promisify(execFile)(process.execPath, ['--input-type=module', '--eval', program], { cwd, timeout: 30_000 })

        expect(stderr).to.equal('')
      })
    })
  })
})
