import { execFile } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect } from 'aegir/chai'
import { APPLICATIONS, EXAMPLES } from './examples.ts'

const cwd = fileURLToPath(new URL('../../examples', import.meta.url))

describe('the examples', () => {
  for (const name of readdirSync(cwd).filter(name => name.endsWith('.js') && !(name in APPLICATIONS))) {
    it(`${name} runs, and exits by itself`, async () => {
      const { stdout } = await promisify(execFile)(process.execPath, [name], { cwd, timeout: 50_000 })

      expect(stdout).to.match(EXAMPLES[name])
    })
  }
})
