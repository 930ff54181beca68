/* eslint-disable no-console */
import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { serve } from './tesseras.ts'

const SCRIPT = fileURLToPath(new URL('topics-node.js', import.meta.url))

describe('a topic behind the kernel\'s NATs', () => {
  let lab: Lab

  beforeEach(() => { lab = new Lab() })
  afterEach(() => { lab.close() })

  it('makes one gossipsub mesh of eight nodes that start together, half of them behind symmetric NATs', async () => {
    const { addresses: [bootstrap] } = await serve(lab.addHost())
    await Promise.all([1, 2].map(async () => serve(lab.addHost(), `--bootstrap ${bootstrap}`)))

    const nodes = Array.from({ length: 8 }, (_, index) => lab.addHost({ nat: index % 2 === 0 ? 'port-restricted' : 'symmetric' }).spawn([process.execPath, SCRIPT, bootstrap, '7']))
    const answers = async (): Promise<any[]> => Promise.all(nodes.map(async node => JSON.parse(await node.stdout.line(/^/, 60_000))))
    const step = async (): Promise<any[]> => {
      nodes.forEach(node => node.stdin.write('go\n'))

      return answers()
    }

    await answers()
    console.log(`      each knew the seven other subscribers ${Math.max(...(await step()).map(({ elapsed }) => elapsed)).toFixed(0)} ms after the start`)
    expect(await step()).to.deep.equal(Array(8).fill({ heard: 7, peers: 7, connections: 7 }))

    nodes.forEach(node => node.stdin.end())
    expect(await Promise.all(nodes.map(async node => (await node.exited()).code))).to.deep.equal(Array(8).fill(0))
  })
})
