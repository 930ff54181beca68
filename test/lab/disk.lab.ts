import { execFileSync } from 'node:child_process'
import { mkdtempSync, readdirSync, rmSync, rmdirSync, statfsSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { createNode } from '../../src/index.ts'
import { FolderProcess } from '../node/folder-process.ts'
import { obstacle } from './harness/preflight.ts'

describe('a data folder on a disk of 24 MB that fills', () => {
  const running = []
  let disk

  before(() => { expect(obstacle(), 'what keeps the kernel lab from running').to.equal(undefined) })

  beforeEach(() => {
    disk = mkdtempSync(join(tmpdir(), 'tesseras-disk-'))
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=24m', 'tmpfs', disk])
  })

  afterEach(async () => {
    await Promise.all(running.splice(0).map(async node => node.kill()))
    execFileSync('umount', [disk])
    rmdirSync(disk)
  })

  function start (): FolderProcess {
    running.push(new FolderProcess([join(disk, 'node')]))

    return running.at(-1)
  }

  function fill (leave = 0): void {
    const { bavail, bsize } = statfsSync(disk)

    writeFileSync(join(disk, 'filler'), Buffer.alloc(bavail * bsize - leave))
  }

  async function makeRoomAndRestart (node, acknowledged): Promise<void> {
    rmSync(join(disk, 'filler'))
    const after = [...await node.ask('insist', 'first after'), ...await node.ask('put', 'after', 200, 700)]
    expect(after).to.have.length(201)
    await node.stop()

    const { keys, warnings } = await start().ask('state')
    expect(keys).to.include.members([...acknowledged, ...after])
    expect(warnings).to.deep.equal([])
  }

  it('names a read-only disk as the cause', async () => {
    execFileSync('mount', ['-o', 'remount,ro', disk])

    await expect(createNode({ listen: ['127.0.0.1:0'], dataDir: join(disk, 'a', 'node') })).to.be.rejectedWith(/cannot use the data folder .*read-only file system/)
  })

  for (const [cause, leave, size] of [['another program', 0, 700], ['the node\'s own growth', 6 << 20, 60_000]] as const) {
    it(`loses nothing that it acknowledged when ${cause} takes the room`, async () => {
      const node = start()
      const acknowledged = await node.ask('put', 'before', 20, 700)
      fill(leave)
      acknowledged.push(...await node.ask('put', 'during', 120, size))

      expect(acknowledged.length).to.be.below(140)
      expect((await node.ask('state')).keys).to.include.members(acknowledged)
      await makeRoomAndRestart(node, acknowledged)
    })
  }

  Object.entries({ '': false, ' and the manifest is gone': true }).forEach(([also, damaged]) => {
    it(`starts while the disk is full${also}, and serves what it holds`, async () => {
      const first = start()
      const acknowledged = await first.ask('put', 'before', 100, 700)
      const database = join(disk, 'node', 'datastore')
      await first.stop()

      readdirSync(database).filter(name => damaged && name.startsWith('MANIFEST')).forEach(name => { rmSync(join(database, name)) })
      fill()

      const node = start()
      expect(await node.ask('put', 'during', 20, 700)).to.deep.equal([])

      const { keys, warnings } = await node.ask('state')
      expect(keys).to.have.members(acknowledged)
      expect(warnings.join()).to.include(damaged ? 'is missing' : 'serves what it holds')
      await makeRoomAndRestart(node, acknowledged)
    })
  })
})
