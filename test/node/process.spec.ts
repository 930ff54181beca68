import { mkdtemp, readFile, readdir, rm, stat, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { LevelDatastore } from 'datastore-level'
import { createNode } from '../../src/index.ts'
import { runScript } from './child.ts'

const listen = ['127.0.0.1:0']
const CLIENT = { listen, udpEndpoint: { serve: false }, dtun: { register: false } }

async function contentsOf (folder): Promise<unknown[]> {
  const names = (await readdir(folder, { recursive: true })).sort()

  // closing any handle to the lock file would drop this process's lock on it
  return Promise.all(names.map(async name => [name, name.endsWith('LOCK') || await readFile(join(folder, name), 'hex').catch(() => 'a folder')]))
}

describe('a node as a process', () => {
  const cleanUps = []
  let dataDir

  beforeEach(async () => {
    dataDir = await mkdtemp(join(tmpdir(), 'tesseras-'))
  })

  afterEach(async () => {
    await Promise.all(cleanUps.splice(0).map(async cleanUp => cleanUp()))
    await rm(dataDir, { recursive: true })
  })

  async function add (init): Promise<any> {
    const node = await createNode(init)
    cleanUps.push(async () => node.stop())

    return node
  }

  async function serve (port = 0, ...bootstrap): Promise<any> {
    const child = runScript('stored-node.js', dataDir, String(port), ...bootstrap)
    cleanUps.push(async () => child.kill('SIGKILL'))

    return { child, ...await child.next() }
  }

  for (const activity of ['join', 'lookup', 'punch', 'transfer']) {
    it(`stops within 1 s during a ${activity}, rejects what is pending, starts again and exits unaided`, async () => {
      const child = runScript('stopping-node.js', activity)
      cleanUps.push(async () => child.kill('SIGKILL'))
      const { took, statuses, found } = await child.next()

      expect(took).to.be.below(1000)
      expect(statuses).to.deep.equal(statuses.map(() => 'rejected'))
      expect(found).to.equal(1)
      expect(await child.exited).to.deep.equal([0, null])
    })
  }

  it('loses no acknowledged record over 50 rounds of kill -9 during writes', async function () {
    this.timeout(600_000)
    const acknowledged = []

    for (let round = 0; round < 50; round++) {
      const { child, address, keys, warnings } = await serve()
      const held = new Set(keys)
      expect(acknowledged.filter(key => !held.has(key))).to.deep.equal([])
      expect(warnings).to.deep.equal([])

      const client = await createNode({ ...CLIENT, bootstrap: [address] })
      const enough = acknowledged.length + 5 + round % 17
      const killed = Promise.withResolvers()

      const writers = Promise.allSettled(Array.from({ length: 8 }, async (_, writer) => {
        for (let i = 0; ; i++) {
          const key = `${round}/${writer}/${i}`
          await client.services.kademlia.put(key, key.repeat(i % 3 === 0 ? 500 : 1), { ttl: 3_600_000 })

          if (acknowledged.push(key) === enough) {
            killed.resolve(child.kill('SIGKILL'))
          }
        }
      }))

      await Promise.race([killed.promise, writers])
      await client.stop()
      expect(acknowledged.length).to.be.at.least(enough)
    }

    expect((await serve()).keys).to.include.members(acknowledged)
  })

  it('after kill -9, with its bootstrap node gone, has the same identity, records and network, and warns of damage', async () => {
    const bootstrap = await add({ listen })
    const other = await add({ listen, bootstrap: bootstrap.getMultiaddrs() })
    const [gone] = bootstrap.getMultiaddrs().map(String)
    const first = await serve(0, gone)
    await other.services.kademlia.putMany(['a', 'b', 'c'].map(key => ({ key, value: key })), { minReplicas: 2 })
    await first.child.kill('SIGKILL')
    await bootstrap.stop()

    const datastore = new LevelDatastore(join(dataDir, 'datastore'))
    await datastore.open()

    for await (const { key, value } of datastore.query({ prefix: '/tesseras' })) {
      if (!key.toString().includes('contacts') && value.length > 64) {
        await datastore.put(key, value.subarray(0, 40))
        break
      }
    }

    await datastore.close()
    const second = await serve(0, gone)

    expect(second.address.split('/').at(-1)).to.equal(first.address.split('/').at(-1))
    expect(second.status).to.equal('online')
    expect(second.keys.length).to.be.at.least(2)
    expect(second.warnings).to.have.length(1)
    expect(second.warnings[0]).to.match(/damaged/)
    expect((await other.services.udpEndpoint.ping(second.address.split('/').at(-1))).type).to.equal('direct')
  })

  describe('its data folder', () => {
    it('holds the identity in a file that only the owner can read', async () => {
      const node = await add({ listen, dataDir })
      const seed = Buffer.from((await readFile(join(dataDir, 'identity'), 'ascii')).trim(), 'hex')

      expect((await stat(join(dataDir, 'identity'))).mode & 0o777).to.equal(0o600)
      expect((await add({ listen, seed })).peerId.equals(node.peerId)).to.equal(true)
    })

    it('is refused by name, and left untouched, while another process uses it', async () => {
      await serve()
      const before = await contentsOf(dataDir)

      await expect(createNode({ listen, dataDir })).to.eventually.be.rejectedWith(dataDir).with.property('name', 'DataDirInUseError')
      expect(await contentsOf(dataDir)).to.deep.equal(before)
    })

    Object.entries({ UnsupportedFormatError: '2\n', DataDirError: 'x' }).forEach(([name, content]) => {
      it(`is refused with ${name}, and left untouched, if its format is ${content.trim()}`, async () => {
        await (await add({ listen, dataDir })).stop()
        await writeFile(join(dataDir, 'format'), content)
        const before = await contentsOf(dataDir)

        await expect(createNode({ listen, dataDir })).to.eventually.be.rejectedWith(dataDir).with.property('name', name)
        expect(await contentsOf(dataDir)).to.deep.equal(before)
      })
    })

    it('never has a damaged identity replaced, and is free again after that or any other failed start', async () => {
      const taken = await add({ listen })
      await writeFile(join(dataDir, 'identity'), 'half a ke')

      await expect(createNode({ listen, dataDir })).to.eventually.be.rejectedWith(/key file .*identity is damaged/)
      expect(await readFile(join(dataDir, 'identity'), 'ascii')).to.equal('half a ke')
      await expect(createNode({ listen: taken.getMultiaddrs(), dataDir, seed: 's' })).to.eventually.be.rejectedWith(/the port is in use/).with.property('name', 'ListenError')
      expect((await add({ listen, dataDir, seed: 's' })).status).to.equal('started')
    })
  })
})
