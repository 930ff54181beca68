import { mkdtemp, readFile, readdir, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { collect } from './exchanges.ts'
import { MixedNetwork } from './mixed-network.ts'
import { present, releases } from './versions.ts'
import type { Version } from './versions.ts'

const LOOPBACK = { listen: ['127.0.0.1:0'] }

/**
 * Each is given the services of a node in a simulated network, and another node there
 */
const FAILING_CALLS: Record<string, (services, other) => Promise<unknown>> = {
  'a value that is too large': async ({ kademlia }) => kademlia.put('key', new Uint8Array(100_000)),
  'too few replicas': async ({ kademlia }) => kademlia.put('key', 'value', { minReplicas: 5 }),
  'an option that is not known': async ({ kademlia }) => kademlia.get('key', { noSuchOption: 1 }),
  'a port where nobody listens': async ({ rdp }, other) => rdp.connect(other.peerId, 9),
  'a bootstrap node that is silent': async ({ nodeManager }, other) => {
    other.host.kill()
    await nodeManager.join([`${other.host.ip}:4001`])
  },
  'a peer that has died': async ({ udpEndpoint }, other) => {
    other.host.kill()
    await udpEndpoint.ping(other.peerId)
  },
  'a stream that the peer aborts': async ({ rdp }, other) => {
    await other.services.rdp.listen(9, async stream => {
      await stream.source.next()
      stream.abort(new Error('enough'))
    })
    const stream = await rdp.connect(other.peerId, 9)
    stream.send(Uint8Array.of(1))
    await collect(stream)
  },
  'a stream whose peer dies': async ({ rdp }, other) => {
    await other.services.rdp.listen(9, () => {})
    const stream = await rdp.connect(other.peerId, 9)
    other.host.kill()
    await collect(stream)
  }
}

/**
 * Each is given a node that runs on loopback, and a folder in which that node's own is `first`
 */
const FAILING_STARTS: Record<string, (first, folder: string) => Promise<object>> = {
  'a port in use': async first => ({ listen: first.getMultiaddrs() }),
  'a folder in use': async (first, folder) => ({ dataDir: join(folder, 'first') }),
  'a folder of a newer format': async (first, folder) => writeFile(join(folder, 'format'), '999').then(() => ({ dataDir: folder })),
  'a file in place of a folder': async (first, folder) => writeFile(join(folder, 'file'), '').then(() => ({ dataDir: join(folder, 'file') }))
}

async function failureOf (work: Promise<unknown>): Promise<object> {
  const { name, step } = await work.then(() => expect.fail('it should have failed'), error => error)

  expect(name).to.not.equal('SimulationError')

  return { name, step }
}

async function failCall (version: Version, call): Promise<object> {
  const mixed = await MixedNetwork.create(1, [version, version])

  return failureOf(mixed.run(call(mixed.servers[0].services, mixed.servers[1])))
}

async function failStart ({ main }: Version, prepare): Promise<object> {
  const folder = await mkdtemp(join(tmpdir(), 'tesseras-'))
  const first = await main.createNode({ ...LOOPBACK, dataDir: join(folder, 'first') })

  try {
    return await failureOf(main.createNode({ ...LOOPBACK, ...await prepare(first, folder) }).then(node => node.stop()))
  } finally {
    await first.stop()
    await rm(folder, { recursive: true })
  }
}

async function errorNamesIn (folder: string, extension: string, pattern: RegExp): Promise<string[]> {
  const files = (await readdir(folder, { recursive: true })).filter(file => file.endsWith(extension))
  const texts = await Promise.all(files.map(async file => readFile(join(folder, file), 'utf8')))

  return [...new Set(texts.join('\n').match(pattern))]
}

for (const release of releases) {
  describe(`the errors of ${release.name}`, () => {
    for (const [cause, call] of Object.entries(FAILING_CALLS)) {
      it(`have the same name for ${cause}`, async () => {
        expect(await failCall(present, call)).to.deep.equal(await failCall(release, call))
      })
    }

    for (const [cause, prepare] of Object.entries(FAILING_STARTS)) {
      it(`have the same name for ${cause}`, async () => {
        expect(await failStart(present, prepare)).to.deep.equal(await failStart(release, prepare))
      })
    }

    it('have the same name where their class is exported', () => {
      const classes = Object.keys(release.main).filter(key => release.main[key].prototype instanceof Error)
      const namesIn = ({ main }: Version): string[][] => classes.map(key => [main[key].name, new main[key]('text', 'text').name])

      expect(classes).to.not.be.empty()
      expect(namesIn(present)).to.deep.equal(namesIn(release))
    })

    it('are all still named in the source, if its manual names them', async () => {
      const quoted = /(?<=')\w+Error(?=')/g
      const documented = await errorNamesIn(join(release.root, 'docs'), '.md', /\w+Error/g)
      const promised = (await errorNamesIn(join(release.root, 'src'), '.ts', quoted)).filter(name => documented.includes(name))

      expect(promised).to.not.be.empty()
      expect(await errorNamesIn(join(present.root, 'src'), '.ts', quoted)).to.include.members(promised)
    })
  })
}
