import { expect } from 'aegir/chai'
import { tutorial } from '../helpers/tutorial.ts'
import { Lab } from './harness/index.ts'
import { Miniupnpd } from './harness/miniupnpd.ts'
import { Machines } from './machines.ts'

const { 'With one small server': withServer, 'With no server': withNone, ...others } = tutorial()

describe('the tutorial, as it is written', () => {
  let lab, machines

  /**
   * Does what a reader does: waits for a command's ready line, pastes the ticket, and types into ssh. It gives what each ssh answered.
   */
  async function follow (steps, hosts): Promise<string[]> {
    const answers = []
    let pasted

    for (const { where, script } of steps) {
      const typed = script.replace('TICKET', pasted?.split(' ')[2])
      const process = machines.shell(hosts[where], typed, script.startsWith('ssh ') ? 'id -un' : '')

      if (script.startsWith('tesseras forward')) {
        expect(typed).to.equal(pasted)
      }

      if (script.startsWith('tesseras ')) {
        await process.stdout.line(/^ready /)
        pasted = script.includes('expose') ? (await process.stdout.line(/tesseras forward/)).trim() : pasted
      } else {
        const { code, stdout, stderr } = await process.exited()

        expect(code, `${script}\n${stderr}`).to.equal(0)
        answers.push(...script.startsWith('ssh ') ? [stdout.toString().trim().split('\n').at(-1)] : [])
      }
    }

    return answers
  }

  beforeEach(() => { lab = new Lab() })

  afterEach(() => {
    lab.close()
    machines?.close()
  })

  // test/package runs the installation, which needs a registry
  it('has no commands but those that are tested', () => {
    expect(Object.keys(others)).to.deep.equal(['Install the command'])
  })

  ;['port-restricted', 'symmetric'].forEach(nat => {
    it(`gets ssh across two ${nat} NATs with one server`, async () => {
      const [server, home, laptop] = [lab.addHost(), lab.addHost({ nat }), lab.addHost({ nat })]
      machines = new Machines({ 'server.example.org': server.ip })
      await machines.startSshd(home)

      expect(await follow(withServer, { 'on the server': server, 'at home': home, 'on the laptop': laptop })).to.deep.equal(['alice', 'alice'])
    })
  })

  it('gets ssh between two homes with no public node, one of them behind miniupnpd', async () => {
    const router = lab.addNat('symmetric')
    const [home, laptop] = [router.addHost(), lab.addHost({ nat: 'symmetric' })]
    machines = new Machines({ 'home.example.org': router.ip })
    await Promise.all([Miniupnpd.start(router), machines.startSshd(home)])

    expect(await follow(withNone, { 'at home': home, 'on the laptop': laptop })).to.deep.equal(['alice'])
  })
})
