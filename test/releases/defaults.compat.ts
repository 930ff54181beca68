import { createHash } from 'node:crypto'
import { expect } from 'aegir/chai'
import { Declarations, declarationFile } from './declarations.ts'
import { exchangeStream, exchangeValue, total } from './exchanges.ts'
import { MixedNetwork } from './mixed-network.ts'
import { present, releases } from './versions.ts'
import type { Version } from './versions.ts'

const MINUTE = 60_000

/**
 * Options for `tesseras()` that spell out the `@default` of every service's options
 */
function statedDefaults (release: Version): Record<string, object> {
  const file = declarationFile(release, '.')
  const declarations = new Declarations([file])
  const { checker } = declarations
  const init = checker.getDeclaredTypeOfSymbol(declarations.exportsOf(file).get('TesserasInit'))

  return Object.fromEntries(Object.keys(release.main.tesseras()).map(service => {
    const options = checker.getTypeOfSymbol(init.getProperty(service)).getNonNullableType().getProperties()
    const defaults = options.map(option => [option.name, declarations.defaultOf(option)])

    // the network has its own bootstrap list
    return [service, Object.fromEntries(defaults.filter(([name, value]) => value !== undefined && name !== 'bootstrap'))]
  }))
}

/**
 * A hash of the time, size and ends of every packet in a seeded run
 */
async function trafficWith (init: object): Promise<string> {
  const mixed = await MixedNetwork.create(1, Array(12).fill(present), init)
  const hash = createHash('sha256')

  mixed.network.tap(({ sentAt, size, ttl, from, to }) => hash.update(JSON.stringify([sentAt, size, ttl, from, to])))
  const caller = await mixed.add(present, 'symmetric', init)
  const callee = await mixed.add(present, 'port-restricted', init)

  await mixed.run(exchangeStream(caller, callee))
  await mixed.run(exchangeValue(caller, callee, 100))
  await mixed.run(callee.services.kademlia.put('key', 'value'))
  mixed.servers[1].host.kill()
  await mixed.network.advance(6 * MINUTE)

  return hash.digest('hex')
}

async function observe (version: Version, init: object): Promise<object> {
  const mixed = await MixedNetwork.create(1, Array(12).fill(version), init)
  const node = await mixed.add(version, 'port-restricted', init)
  const { kademlia, dtun, natProxy } = node.services
  const putAt = node.host.platform.clock.date()
  const fits = async (size: number): Promise<boolean> => mixed.run(kademlia.put('large', new Uint8Array(size))).then(() => true, () => false)

  await mixed.run(kademlia.put('key', 'value'))
  await mixed.network.advance(1000)
  const [{ expires }] = await mixed.run(kademlia.get('key'))

  return {
    minutesToLive: Math.round((expires - putAt) / MINUTE),
    holders: total(mixed.servers, 'records', 'held'),
    rendezvous: dtun.getRendezvous().length,
    proxies: natProxy.getStatus().proxies.length,
    fits: [await fits(65_536), await fits(65_537)]
  }
}

for (const release of releases) {
  describe(`the defaults of ${release.name}`, () => {
    it('change no packet when they are spelled out', async () => {
      const defaults = statedDefaults(release)

      expect(defaults.kademlia).to.not.be.empty()
      expect(await trafficWith(defaults)).to.equal(await trafficWith({}))
    })

    for (const init of [{}, { preset: 'pastebin' }]) {
      it(`give the same lifetime, size limit, holders, rendezvous and proxies with ${JSON.stringify(init)}`, async () => {
        expect(await observe(present, init)).to.deep.equal(await observe(release, init))
      })
    }

    it('make the same simulated NATs', () => {
      for (const nat of [{}, ...release.testing.NAT_KINDS.filter(kind => kind !== 'public')]) {
        expect(present.testing.createNetwork().addNat(nat).settings).to.include(release.testing.createNetwork().addNat(nat).settings)
      }
    })

    it('make the same identity from a seed', async () => {
      for (const seed of ['words', new Uint8Array(32).fill(7)]) {
        const [was, now] = await Promise.all([release, present].map(async ({ main }) => main.createNode({ seed, listen: [], start: false })))

        expect(String(now.peerId)).to.equal(String(was.peerId))
      }
    })
  })
}
