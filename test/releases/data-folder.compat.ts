import { cp, mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { VALUE_SIZES, bytesOf, digest, nextEvent, total } from './exchanges.ts'
import { present, releases } from './versions.ts'

const HOUR = 3_600_000
const WRITTEN_AT = Date.parse('2030-01-01T00:00:00Z')

/**
 * Whole nodes, since only `createNode` opens a folder. They need real time, so a host's clock is set to make time pass.
 */
class Scene {
  private readonly network = present.testing.createNetwork({ time: 'real', link: { delay: 1 } })
  private readonly nodes = []
  private readonly clockSkew: number

  constructor (date: number) {
    this.clockSkew = date - this.network.clock.date()
  }

  async add ({ main }, init = {}, host = {}): Promise<any> {
    const { platform } = this.network.addHost({ clockSkew: this.clockSkew, ...host })

    this.nodes.push(await main.createNode({ platform, ...init }))

    return this.nodes.at(-1)
  }

  async stop (): Promise<void> {
    await Promise.all(this.nodes.map(async node => node.stop()))
  }
}

function publicAddressesOf (node): unknown[] {
  return node.getMultiaddrs().filter(address => !String(address).startsWith('/ip4/127.'))
}

async function contentsOf (node): Promise<any> {
  const records = []

  for await (const { key, value, publisher, version, expires, unique } of node.services.kademlia.records()) {
    records.push({ key: Buffer.from(key).toString(), value: digest(value), publisher: String(publisher), version, expires, unique })
  }

  const contacts = node.services.nodeGraph.getBuckets().flatMap(bucket => bucket.contacts).map(({ id, pinned, connectedAt, addresses }) => ({
    id: String(id),
    pinned,
    connectedAt,
    addresses: addresses.map(({ address, mode, scope, connectedAt }) => ({ address: String(address), mode, scope, connectedAt }))
  }))

  return { peerId: String(node.peerId), contacts, records, heldWithTombstones: total([node], 'records', 'held'), kept: total([node], 'records', 'kept') }
}

/**
 * Fills a folder with one of everything that a node stores
 */
async function write (release, dataDir: string): Promise<void> {
  const scene = new Scene(WRITTEN_AT)

  try {
    const owner = await scene.add(release, { dataDir })
    const peer = await scene.add(release, { bootstrap: publicAddressesOf(owner) })
    const [ours, theirs] = [owner.services.kademlia, peer.services.kademlia]

    for (const size of VALUE_SIZES) {
      await theirs.put(`held ${size}`, bytesOf('held', size), { ttl: 24 * HOUR })
      await ours.put(`kept ${size}`, bytesOf('kept', size), { ttl: 2 * HOUR, keep: true })
    }

    await theirs.put('shared', 'replaced', { ttl: 24 * HOUR, unique: true })
    await theirs.put('shared', 'theirs', { ttl: 24 * HOUR, unique: true })
    await ours.put('shared', 'ours', { ttl: 24 * HOUR })
    await theirs.put('deleted', 'gone', { ttl: 24 * HOUR })
    await theirs.delete('deleted')

    owner.services.nodeGraph.setContact(bytesOf('absent', 32).toString('hex'), [
      { address: '192.168.1.9:4000', scope: 'local' },
      { address: '[2001:db8::9]:4000', mode: 'signal' },
      { address: '198.51.100.9:4000', mode: 'relay' }
    ])
    await owner.stop()
  } finally {
    await scene.stop()
  }
}

for (const release of releases) {
  describe(`a data folder that ${release.name} wrote`, () => {
    let folder: string
    let scenes: Scene[] = []
    let released

    /**
     * Each opening has its own copy, in a network where none of the contacts answers
     */
    async function open (version, downtime: number, dataDir?: string): Promise<any> {
      const scene = new Scene(WRITTEN_AT + downtime)
      const warnings = []

      if (dataDir == null) {
        dataDir = await mkdtemp(join(folder, 'copy-'))
        await cp(join(folder, 'written'), dataDir, { recursive: true })
      }

      scenes.push(scene)
      const node = await scene.add(version, { dataDir, start: false }, { ip: '203.0.113.1' })

      for (const service of [node.services.kademlia, node.services.nodeGraph]) {
        service.addEventListener('warning', ({ detail }) => warnings.push(detail.message))
      }

      await node.start()

      return { node, scene, dataDir, warnings }
    }

    before(async () => {
      folder = await mkdtemp(join(tmpdir(), 'tesseras-'))
      await write(release, join(folder, 'written'))
      released = await contentsOf((await open(release, HOUR / 2)).node)
    })

    afterEach(async () => {
      await Promise.all(scenes.map(async scene => scene.stop()))
      scenes = []
    })

    after(async () => rm(folder, { recursive: true }))

    it('holds contacts, values, a tombstone and kept values', () => {
      expect(released.contacts.map(({ addresses }) => addresses.length)).to.have.members([1, 3])
      expect(released.records.map(({ key }) => key)).to.have.members([...VALUE_SIZES.flatMap(size => [`held ${size}`, `kept ${size}`]), 'shared', 'shared'])
      expect(released).to.include({ heldWithTombstones: released.records.length + 1, kept: VALUE_SIZES.length })
    })

    it('opens whole, and again after the present code has closed it', async () => {
      let dataDir

      for (const opening of ['first', 'second']) {
        const opened = await open(present, HOUR / 2, dataDir)
        const { contacts, records, ...rest } = await contentsOf(opened.node)

        expect(contacts, `contacts at the ${opening} opening`).to.have.deep.members(released.contacts)
        expect(records, `records at the ${opening} opening`).to.have.deep.members(released.records)
        expect(released).to.include(rest)
        expect(opened.warnings).to.deep.equal([])

        await opened.node.stop()
        dataDir = opened.dataDir
      }
    })

    it('has its kept values renewed, though they ran out while the node was down', async () => {
      const { node, scene } = await open(present, 3 * HOUR)
      const peer = await scene.add(present)
      const renewals = Promise.all(VALUE_SIZES.map(async size => nextEvent(peer.services.kademlia, 'stored', ({ key }) => Buffer.from(key).toString() === `kept ${size}`)))

      await node.services.nodeManager.join(publicAddressesOf(peer))

      expect((await renewals).map(({ value, publisher, expires }) => [digest(value), String(publisher), Math.round((expires - WRITTEN_AT) / HOUR)]))
        .to.deep.equal(VALUE_SIZES.map(size => [digest(bytesOf('kept', size)), released.peerId, 3 + 2]))
    })
  })
}
