import { expect } from 'aegir/chai'
import { MixedNetwork } from './mixed-network.ts'
import { present, releases } from './versions.ts'
import type { Version } from './versions.ts'

type Attempt = (version: Version, options: object) => unknown

async function buildNode ({ main, testing }: Version, init): Promise<any> {
  const { platform } = testing.createNetwork({ time: 'real', crypto: 'modelled' }).addHost()

  return main.createNode({ platform, ...init, start: false })
}

const lone = new Map<Version, Promise<any>>()

/**
 * A call on a node that is alone in its network. Such a call may fail, but only after it has checked its options.
 */
function callOf (call: (services, options) => unknown): Attempt {
  return async (version, options) => {
    lone.set(version, lone.get(version) ?? MixedNetwork.create(1, [version]))
    const mixed = await lone.get(version)

    await mixed.run(async () => call(mixed.servers[0].services, options)).catch(error => {
      if (error.name !== 'NoPeersError') {
        throw error
      }
    })
  }
}

/**
 * Everything that checks options, but for the services. The release itself says which options each takes.
 */
const TAKERS: Record<string, Attempt> = {
  createNode: buildNode,
  tesseras: ({ main }, options) => main.tesseras(options),
  put: callOf(({ kademlia }, options) => kademlia.put('key', 'value', options)),
  get: callOf(({ kademlia }, options) => kademlia.get('key', options)),
  delete: callOf(({ kademlia }, options) => kademlia.delete('key', options)),
  getBucket: callOf(({ nodeGraph }, options) => nodeGraph.getBucket(0, options)),
  getBuckets: callOf(({ nodeGraph }, options) => nodeGraph.getBuckets(options)),
  setAddress: callOf(({ nodeGraph }, options) => nodeGraph.setAddress('ab'.repeat(32), { address: '198.51.100.1:4000', ...options })),
  createTestnet: async ({ testing }, options) => (await testing.createTestnet(1, options)).stop(),
  createNetwork: ({ testing }, options) => testing.createNetwork(options),
  addHost: ({ testing }, options) => testing.createNetwork().addHost(options),
  addNat: ({ testing }, options) => testing.createNetwork().addNat(options),
  firewall: ({ testing }, firewall) => testing.createNetwork().addHost({ firewall }),
  link: ({ testing }, link) => testing.createNetwork({ link }),
  run: async ({ testing }, options) => testing.createNetwork().run(Promise.resolve(), options),
  startServices: async ({ testing }, options) => testing.startServices(testing.createNetwork().addHost(), {}, options)
}

async function refusalOf (attempt: Attempt, version: Version, options: object): Promise<string | undefined> {
  try {
    await attempt(version, options)
  } catch (error) {
    return error.message
  }
}

/**
 * The ends of a range, or all the choices, from the words in which a wrong value is refused
 */
function valuesNamedIn (refusal = ''): unknown[] {
  const range = /number from (\S+) to (\S+),/.exec(refusal)?.slice(1).map(Number)
  const choices = /one of (.*), got/.exec(refusal)?.[1].split(', ')

  return range ?? choices ?? (refusal.includes('true or false') ? [true, false] : [])
}

/**
 * An object for each option that the release takes, and for each value that it names and then accepts
 */
async function acceptedBy (release: Version, attempt: Attempt): Promise<object[]> {
  const [, names] = /it takes (.*)$/.exec(await refusalOf(attempt, release, { noSuchOption: 1 }))
  const accepted = []

  for (const name of names.split(', ')) {
    // even with no value, an option that is not known is refused
    for (const value of [undefined, ...valuesNamedIn(await refusalOf(attempt, release, { [name]: Symbol('wrong') }))]) {
      if (await refusalOf(attempt, release, { [name]: value }) == null) {
        accepted.push({ [name]: value })
      }
    }
  }

  return accepted
}

for (const release of releases) {
  describe(`the options that ${release.name} accepts`, () => {
    const services = Object.keys(release.main.tesseras({ v0: true })).map((key): [string, Attempt] => [key, async (version, options) => buildNode(version, { v0: key === 'v0Bridge', [key]: options })])

    for (const [name, attempt] of [...Object.entries(TAKERS), ...services]) {
      it(`are accepted by ${name}, over their whole range`, async () => {
        const accepted = await acceptedBy(release, attempt)
        const refusals = []

        for (const options of accepted) {
          refusals.push(await refusalOf(attempt, present, options))
        }

        expect(accepted).to.not.be.empty()
        expect(refusals.filter(refusal => refusal != null)).to.deep.equal([])
      })
    }
  })
}
