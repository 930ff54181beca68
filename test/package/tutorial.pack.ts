import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { expect } from 'aegir/chai'
import { tutorial } from '../helpers/tutorial.ts'
import { ENV, ROOT, pack, run } from './tarball.ts'

// the kernel lab runs the rest of it
describe('the tutorial\'s installation', function () {
  this.timeout(600_000)
  let folder

  before(async () => { folder = await mkdtemp(join(tmpdir(), 'tesseras-tutorial-')) })
  after(async () => rm(folder, { recursive: true, force: true }))

  it('puts tesseras on the PATH', async () => {
    const [packing, installing] = tutorial()['Install the command']
    const { version } = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'))
    const env = { ...ENV, npm_config_prefix: join(folder, 'global'), PATH: join(folder, 'global', 'bin') + delimiter + ENV.PATH }

    expect(packing.script).to.equal('npm pack')
    await pack(folder)

    expect((await run('sh', ['-ec', `${installing.script}\ncommand -v tesseras`], { cwd: folder, env })).trim().split('\n').slice(-2)).to.deep.equal([version, join(folder, 'global', 'bin', 'tesseras')])
  })
})
