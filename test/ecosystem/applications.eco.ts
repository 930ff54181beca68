import { expect } from 'aegir/chai'
import { Lab } from '../lab/harness/index.ts'
import { APPLICATIONS } from '../package/examples.ts'
import { programsIn } from '../package/manual.ts'
import { pinnedProject } from './project.ts'

describe('beside Helia and OrbitDB', () => {
  let lab, project, bootstrap

  before(async () => {
    project = await pinnedProject('applications')
    lab = new Lab()
    bootstrap = await project.serve(lab.addHost())
    await project.serve(lab.addHost(), bootstrap)
  })

  after(() => lab?.close())

  it('there is one copy of libp2p, and of its interfaces', async () => {
    expect(await project.copiesOf('libp2p')).to.have.length(1)
    expect(await project.copiesOf('@libp2p/interface')).to.have.length(1)
  })

  it('Helia\'s options and services type-check', async () => {
    expect(await project.typeErrors('helia.ts')).to.equal('')
  })

  it('the manual\'s program for Helia runs, and exits', async () => {
    const program = programsIn('docs/libp2p.md').find(program => program.includes('createHelia'))

    expect(await project.output(lab.addHost(), [process.execPath, '--input-type=module', '--eval', program])).to.deep.equal({ stdout: '', stderr: '' })
  })

  Object.entries(APPLICATIONS).forEach(([name, output]) => {
    it(`the example ${name} writes behind one NAT, and reads behind another`, async () => {
      const command = [process.execPath, name, bootstrap]
      const address = await project.start(lab.addHost({ nat: 'port-restricted' }), command).stdout.line()

      expect((await project.output(lab.addHost({ nat: 'symmetric' }), [...command, address])).stdout).to.match(output)
    })
  })
})
