import { createHash } from 'node:crypto'
import { cpSync, mkdtempSync, readFileSync, readdirSync, renameSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { expect } from 'aegir/chai'
import { createNode } from '../../src/index.ts'

const listen = ['127.0.0.1:0']
const EACH = 100

/**
 * Half of it compresses
 */
const valueOf = (key): Buffer => Buffer.concat([createHash('shake128', { outputLength: 150 }).update(key).digest(), Buffer.alloc(150, key)])

const edit = change => (file): void => {
  const bytes = readFileSync(file)
  change(bytes)
  writeFileSync(file, bytes)
}

const flip = (where): any => edit(bytes => { bytes[where(bytes.length)] ^= 0x40 })
const zero = (where): any => edit(bytes => bytes.fill(0, where(bytes.length), Math.min(bytes.length, where(bytes.length) + 4096)))
const cut = (where): any => file => { truncateSync(file, where(statSync(file).size)) }
const [start, middle] = [() => 0, size => size >> 1]

// the file, what befalls it, and how many records that may cost
const DAMAGE: Array<[string, string, (file: string) => void, number]> = [
  ['.log', 'a flipped bit', flip(size => size >> 2), 1],
  ['.log', 'a flipped bit in a length', flip(() => 32_768 + 5), 1],
  ['.log', 'a zeroed page', zero(() => 8192), 9],
  ['.log', 'half cut off', cut(middle), 52],
  ['.log', 'everything cut off', cut(start), EACH],
  ['.log', 'gone', rmSync, EACH],
  ['.ldb', 'a flipped bit', flip(middle), 9],
  ['.ldb', 'a zeroed page', zero(start), 27],
  ['.ldb', 'a flipped bit in its index', flip(size => size - 70), 0],
  ['.ldb', 'a flipped bit in its footer', flip(size => size - 1), 0],
  ['.ldb', 'half cut off', cut(middle), 60],
  ['.ldb', 'gone', rmSync, EACH],
  ['MANIFEST', 'a flipped bit', flip(middle), 0],
  ['MANIFEST', 'its end cut off', cut(size => size - 5), 0],
  ['MANIFEST', 'gone', rmSync, 0],
  ['CURRENT', 'everything cut off', cut(start), 0],
  ['CURRENT', 'gone', rmSync, 0]
]

describe('a damaged data folder', () => {
  let root, sound, peerId, dataDir

  /**
   * One run of a node on the folder
   */
  async function run (dataDir, work: any = () => {}, init = {}): Promise<any> {
    const node = await createNode({ listen, dataDir, ...init })
    const { kademlia } = node.services
    const [warnings, keys] = [[], []]

    kademlia.addEventListener('warning', ({ detail }) => warnings.push(detail.message))

    try {
      await node.start()
      await setImmediate()
      await work(kademlia)

      for await (const { key, value } of kademlia.records()) {
        keys.push(Buffer.from(key).toString())
        expect(valueOf(keys.at(-1)).equals(value)).to.equal(true)
      }
    } finally {
      await node.stop()
    }

    return { peerId: String(node.peerId), warnings, keys }
  }

  const put = (prefix, count = EACH) => async (kademlia): Promise<unknown> =>
    kademlia.putMany(Array.from({ length: count }, (_, index) => ({ key: `${prefix} ${index}`, value: valueOf(`${prefix} ${index}`) })), { ttl: 3_600_000, minReplicas: 0 })

  const fileNamed = (part): string => join(dataDir, 'datastore', readdirSync(join(dataDir, 'datastore')).find(name => name.includes(part)))

  before(async () => {
    root = mkdtempSync(join(tmpdir(), 'tesseras-'))
    sound = join(root, 'sound')

    // a restart moves the log into a table
    await run(sound, put('in a table'))
    peerId = (await run(sound, put('in the log'))).peerId
  })

  beforeEach(() => {
    dataDir = mkdtempSync(join(root, 'copy-'))
    cpSync(sound, dataDir, { recursive: true })
  })

  it('says so, once, if its identity is gone', async () => {
    rmSync(join(dataDir, 'identity'))
    const [first, second] = [await run(dataDir), await run(dataDir)]

    expect(first.warnings.join()).to.contain('has data but no identity file')
    expect([first.peerId === peerId, first.keys.length]).to.deep.equal([false, 2 * EACH])
    expect(second).to.deep.include({ peerId: first.peerId, warnings: [] })
  })

  after(() => { rmSync(root, { recursive: true }) })

  DAMAGE.forEach(([kind, what, harm, cost]) => {
    it(`starts as itself, warns once and loses at most ${cost} of ${2 * EACH} records: ${kind}, ${what}`, async () => {
      const file = fileNamed(kind)
      harm(file)
      const damaged = what === 'gone' ? [] : [readFileSync(file, 'hex')]
      const first = await run(dataDir, put('new', 1))

      expect(first.peerId).to.equal(peerId)
      expect(first.keys.length - 1).to.be.at.least(2 * EACH - cost)
      expect(first.warnings).to.have.length(1)
      expect(first.warnings[0]).to.include(`the database in ${dataDir} was damaged`)

      const aside = /the damaged files are in (.*)/.exec(first.warnings[0])?.[1]
      expect(aside == null ? [] : readdirSync(aside).map(name => readFileSync(join(aside, name), 'hex'))).to.deep.equal(damaged)

      const second = await run(dataDir)
      expect(second.keys).to.have.members(first.keys)
      expect(second.warnings).to.deep.equal([])
    })
  })

  it('does not bring back a deleted value as it repairs', async () => {
    await run(dataDir, async kademlia => kademlia.delete('in a table 7', { minReplicas: 0 }))
    rmSync(fileNamed('CURRENT'))

    expect((await run(dataDir)).keys).to.have.length(2 * EACH - 1).and.not.include('in a table 7')
  })

  it('still warns if the start that repaired it failed, and if its owner starts it', async () => {
    const other = await createNode({ listen })
    rmSync(fileNamed('.ldb'))

    await expect(createNode({ dataDir, listen: other.getMultiaddrs() }).finally(async () => other.stop())).to.eventually.be.rejectedWith('the port is in use')
    expect((await run(dataDir, undefined, { start: false })).warnings.join()).to.match(/\d+\.ldb is missing/)
  })

  it('still warns of a lost identity if the start that replaced it failed', async () => {
    const other = await createNode({ listen })
    rmSync(join(dataDir, 'identity'))

    await expect(createNode({ dataDir, listen: other.getMultiaddrs() }).finally(async () => other.stop())).to.eventually.be.rejectedWith('the port is in use')
    expect((await run(dataDir)).warnings.join()).to.contain('has data but no identity file')
  })

  it('finishes a repair that a crash cut short', async () => {
    renameSync(join(dataDir, 'datastore'), join(dataDir, 'datastore.new'))

    expect((await run(dataDir)).keys).to.have.length(2 * EACH)
  })

  it('warns if the whole database is gone', async () => {
    rmSync(join(dataDir, 'datastore'), { recursive: true })

    expect((await run(dataDir)).warnings.join()).to.match(/writes are missing from its end/)
  })
})
