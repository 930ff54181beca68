import { execFile } from 'node:child_process'
import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect } from 'aegir/chai'
import { ENV, ROOT, run } from './tarball.ts'

describe('a fresh clone', function () {
  this.timeout(600_000)

  const packagesIn = (path): object => JSON.parse(readFileSync(path, 'utf8')).packages
  let cwd, tour

  before(async () => {
    cwd = mkdtempSync(join(tmpdir(), 'tesseras-clone-'))
    ;['package.json', 'package-lock.json', 'tsconfig.json', 'native', 'scripts', 'src'].forEach(name => { cpSync(join(ROOT, name), join(cwd, name), { recursive: true, filter: path => !path.endsWith('.node') }) })
    tour = await promisify(execFile)('npm', ['start'], { cwd, env: ENV })
  })

  after(() => { rmSync(cwd, { recursive: true }) })

  it('gives the tour with one line about its set-up', () => {
    expect(tour.stdout).to.include('25 of 25 pairs connected')

    // the other lines are about the user's own npm settings
    expect(tour.stderr.trim().split('\n').filter(line => !/^npm warn Unknown \w+ config/.test(line))).to.deep.equal(['installing what it takes to run'])
  })

  it('installs few packages, at the locked versions', () => {
    const locked = Object.entries(packagesIn(join(ROOT, 'package-lock.json'))).map(([, { integrity }]) => integrity)
    const installed = Object.values(packagesIn(join(cwd, 'node_modules/.package-lock.json'))).map(({ integrity }) => integrity)

    expect(installed.length).to.be.within(20, 200)
    expect(locked).to.include.members(installed)
  })

  it('runs the command by npx', async () => {
    expect(await run('npx', ['tesseras', 'id', '--data-dir', 'node'], { cwd })).to.match(/^12D3KooW\w+\n$/)
  })
})
