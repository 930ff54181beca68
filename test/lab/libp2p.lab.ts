/* eslint-disable no-console */
import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { serve } from './tesseras.ts'
import type { LabProcess } from './harness/index.ts'

const SCRIPT = fileURLToPath(new URL('libp2p-node.js', import.meta.url))

const answerOf = async (node: LabProcess): Promise<any> => JSON.parse(await node.stdout.line(/^/, 30_000))

describe('a libp2p stack with tcp(), udp() and identify, behind the kernel\'s NATs', () => {
  let lab: Lab

  beforeEach(() => { lab = new Lab() })
  afterEach(() => { lab.close() })

  it('dials a peer by its ID again in under 1 s, once it knows the peer\'s private TCP address', async () => {
    const { addresses: [bootstrap] } = await serve(lab.addHost())
    await serve(lab.addHost(), `--bootstrap ${bootstrap}`)

    // the peer's private address is free on the dialer's own LAN, so a TCP dial to it waits in vain
    const far = lab.addNat('port-restricted')
    far.addHost()
    const hosts = [lab.addHost({ nat: 'port-restricted' }), far.addHost()]
    const [dialer, listener] = hosts.map(host => host.spawn([process.execPath, SCRIPT, bootstrap]))
    const [, { peer }] = await Promise.all([answerOf(dialer), answerOf(listener)])

    dialer.stdin.write(`${peer}\n${peer}\n`)
    const [first, second] = [await answerOf(dialer), await answerOf(dialer)]

    console.log(`      the first dial took ${first.elapsed.toFixed(0)} ms, and the second ${second.elapsed.toFixed(0)} ms`)
    expect(first.known.join()).to.include(`/ip4/${hosts[1].ip}/tcp/`)
    expect(second.encryption).to.equal('native')
    expect(second.elapsed).to.be.below(1000)
  })
})
