import { cp, mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { createNode } from '../../src/index.ts'
import { createNetwork } from '../../src/testing/index.ts'

const WRITTEN_AT = Date.parse('2026-12-20T02:13:00Z')
const HOUR = 3_600_000

describe('a data folder of format 1', () => {
  let dataDir

  beforeEach(async () => {
    dataDir = await mkdtemp(join(tmpdir(), 'tesseras-'))
    await cp(new URL('../fixtures/data-dir-1', import.meta.url), dataDir, { recursive: true })
  })

  afterEach(async () => rm(dataDir, { recursive: true }))

  async function openAfter (downtime): Promise<unknown> {
    const network = createNetwork({ time: 'real' })
    const { platform } = network.addHost({ clockSkew: WRITTEN_AT + downtime - network.clock.date() })
    const node = await createNode({ dataDir, platform, start: false })
    const values = []
    await node.start()

    for await (const { value } of node.services.kademlia.records()) {
      values.push(Buffer.from(value).toString())
    }

    const contacts = node.services.nodeGraph.count()
    await node.stop()

    return { peerId: node.peerId.toString(), contacts, values }
  }

  it('opens whole', async () => {
    expect(await openAfter(HOUR)).to.deep.equal({ peerId: '12D3KooWLRAHebjLPW435VHcChLESHMnovWoLsb3rbrQCaomznmq', contacts: 2, values: ['hello'] })
  })

  it('has let its records\' lifetimes run meanwhile', async () => {
    expect(await openAfter(25 * HOUR)).to.deep.include({ values: [] })
  })
})
