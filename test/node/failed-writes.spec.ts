import { execFileSync, spawnSync } from 'node:child_process'
import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { createNode } from '../../src/index.ts'
import { FolderProcess } from './folder-process.ts'

const withTool = (tool, ...args): any => spawnSync(tool, args).status === 0 ? it : it.skip

// a limit on the size of files tears a write as a full disk does, and needs no root
const withLimits = withTool('prlimit', '--version')

describe('a data folder whose writes fail', () => {
  const running = []
  let dataDir

  beforeEach(async () => { dataDir = await mkdtemp(join(tmpdir(), 'tesseras-')) })

  afterEach(async () => {
    await Promise.all(running.splice(0).map(async node => node.kill()))
    await rm(dataDir, { recursive: true })
  })

  function start (wrapper = [], ...args): FolderProcess {
    running.push(new FolderProcess([dataDir, ...args], wrapper))

    return running.at(-1)
  }

  function limitFiles ({ child }, size): void {
    execFileSync('prlimit', [`--pid=${child.pid}`, `--fsize=${size}:`])
  }

  withLimits('serves what it holds, resumes, and has all that it acknowledged after a crash', async () => {
    const node = start()
    const acknowledged = await node.ask('put', 'before', 20, 700)

    for (const size of [30_000, 100]) {
      limitFiles(node, size)
      acknowledged.push(...await node.ask('put', `under ${size}`, 60, 700))
      expect((await node.ask('state')).keys).to.have.members(acknowledged)

      limitFiles(node, 'unlimited')
      acknowledged.push(...await node.ask('insist', `first after ${size}`))
      const after = await node.ask('put', `after ${size}`, 60, 700)
      expect(after).to.have.length(60)
      acknowledged.push(...after)
    }

    expect((await node.ask('state')).warnings.map(warning => warning.split(':')[0])).to.deep.equal(Array(2).fill('cannot write to the datastore, so stores are refused'))
    await node.kill()

    const { keys, warnings } = await start().ask('state')
    expect(keys).to.include.members(acknowledged)
    expect(warnings).to.deep.equal([])
  })

  withLimits('starts all the same, says so, and stores again once it can', async () => {
    const first = start()
    const before = await first.ask('put', 'before', 300, 100)
    await first.stop()

    const node = start(['prlimit', '--fsize=0:'])
    const { keys, warnings } = await node.ask('state')
    expect(keys).to.have.members(before)
    expect(await node.ask('put', 'during', 3, 100)).to.deep.equal([])
    expect([...warnings, ...(await node.ask('state')).warnings].join()).to.include('serves what it holds')

    limitFiles(node, 'unlimited')
    const after = await node.ask('insist', 'after')
    expect((await node.ask('state')).keys).to.have.members([...before, ...after])
  })

  withTool('strace', '-o', '/dev/null', 'true')('waits for the disk at each write with syncWrites', async () => {
    const trace = join(dataDir, 'trace')
    const node = start(['strace', '-f', '--seccomp-bpf', '-y', '-e', 'trace=fsync,fdatasync', '-o', trace], 'sync')
    await node.ask('put', 'key', 20, 100)
    await node.stop()

    expect((await readFile(trace, 'utf8')).match(/sync\(\d+<.*\.log>/g)).to.have.length.of.at.least(20)
  })

  it('cannot be asked to sync without a folder', async () => {
    await expect(createNode({ listen: [], syncWrites: true })).to.eventually.be.rejectedWith('syncWrites only with dataDir')
  })
})
