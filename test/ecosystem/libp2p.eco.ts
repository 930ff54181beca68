import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { Lab } from '../lab/harness/index.ts'
import { ROOT } from '../package/tarball.ts'
import { emptyProject, pinnedProject } from './project.ts'

const NODE = process.execPath
const RANGE = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).peerDependencies.libp2p

const VERSIONS = {
  oldest: async () => ({ project: await pinnedProject('oldest'), version: RANGE.replace('^', '') }),

  // the one install that is not pinned. It names only the tarball, so libp2p has to come by itself.
  async newest () {
    const project = await emptyProject('newest')
    await project.add()
    const versions = [JSON.parse(await project.npm('view', 'libp2p@3', 'version', '--json'))].flat()

    return { project, version: versions.sort((a, b) => a.localeCompare(b, 'en', { numeric: true })).at(-1) }
  }
}

for (const [age, install] of Object.entries(VERSIONS)) {
  describe(`with the ${age} libp2p in our range`, () => {
    let lab, project, version, bootstrap

    before(async () => {
      ({ project, version } = await install())
      lab = new Lab()
      bootstrap = await project.serve(lab.addHost())
      await project.serve(lab.addHost(), bootstrap)
    })

    after(() => lab?.close())

    it('there is one copy of it', async () => {
      expect(await project.copiesOf('libp2p')).to.deep.equal([version])
    })

    it('a stack type-checks', async () => {
      expect(await project.typeErrors('stack.ts')).to.equal('')
    })

    it('createNode stores and streams, with a data folder', async () => {
      const { stdout } = await project.output(lab.addHost(), [NODE, 'tour.js', JSON.stringify({ bootstrap: [bootstrap], dataDir: 'state', mdns: true })])

      expect(JSON.parse(stdout)).to.include({ value: 20_000, stream: 1_000_000, simulated: 1_000 })
    })

    it('a stack finds a provider, and streams to it across two NATs', async () => {
      const command = [NODE, 'two-stacks.js', bootstrap]
      const peer = await project.start(lab.addHost({ nat: 'port-restricted' }), command).stdout.line()
      const { stdout } = await project.output(lab.addHost({ nat: 'port-restricted' }), [...command, peer])

      expect(JSON.parse(stdout)).to.deep.equal({ provider: peer, echoed: true, found: peer })
    })
  })
}

describe('with a libp2p outside our range', () => {
  it('npm refuses to install, and brings no second copy', async () => {
    const project = await emptyProject('outside')

    await expect(project.add('libp2p@2.10.0', '--package-lock-only')).to.eventually.be.rejectedWith(/ERESOLVE[^]*peer libp2p@/)
  })
})
