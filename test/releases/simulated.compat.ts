import { expect } from 'aegir/chai'
import { STREAM_BYTES, VALUE_SIZES, bytesOf, collect, digest, exchangeDatagrams, exchangeStream, exchangeValue, total } from './exchanges.ts'
import { MixedNetwork } from './mixed-network.ts'
import { bothWays, present, releases } from './versions.ts'

const NO_PROXY = { natProxy: { proxyCount: 0 } }
const PUNCHES = [['port-restricted', 'port-restricted'], ['symmetric', 'port-restricted'], ['port-restricted', 'symmetric']]

const idsOf = (nodes): string[] => nodes.map(({ peerId, id }) => String(peerId ?? id))
const pathOf = (from, to): any => from.services.udpEndpoint.getPath(to.peerId)

async function converse (mixed: MixedNetwork, caller, callee): Promise<void> {
  await mixed.run(exchangeStream(caller, callee))
  await mixed.run(exchangeDatagrams(caller, callee))
  await mixed.run(exchangeDatagrams(callee, caller))
}

async function * valuesHeldBy (node): AsyncGenerator<Uint8Array> {
  for await (const { value } of node.services.kademlia.records()) {
    yield value
  }
}

for (const release of releases) {
  describe(`${release.name} and the present code in one simulated network`, () => {
    for (const [serving, other] of bothWays(release)) {
      // all the public nodes are of one version, so that the rendezvous, proxies and holders can be of no other
      describe(`whose public nodes are ${serving.name}`, () => {
        const ends = [[other, other], [other, serving], [serving, other]]
        const punches = ends.flatMap(pair => PUNCHES.map(nats => [pair, nats] as const))
        let mixed: MixedNetwork

        beforeEach(async () => { mixed = await MixedNetwork.create(1, Array(4).fill(serving)) })

        punches.forEach(([[calling, called], [callerNat, calleeNat]]) => {
          it(`punches from ${calling.name} behind a ${callerNat} NAT to ${called.name} behind a ${calleeNat} one`, async () => {
            const caller = await mixed.add(calling, callerNat, NO_PROXY)
            const callee = await mixed.add(called, calleeNat, NO_PROXY)
            const rendezvous = idsOf(callee.services.dtun.getRendezvous())

            await converse(mixed, caller, callee)

            expect(rendezvous).to.have.lengthOf(3)
            expect(idsOf(mixed.servers)).to.include.members(rendezvous)
            expect(total([callee], 'punches', 'answers'), 'calls that a rendezvous passed on').to.be.above(0)
            expect([pathOf(caller, callee).type, pathOf(callee, caller).type]).to.deep.equal(['direct', 'direct'])
            expect(total(mixed.servers, 'relayed', 'bytes')).to.equal(0)
          })
        })

        ends.forEach(([calling, called]) => {
          it(`relays from ${calling.name} to ${called.name} between symmetric NATs`, async () => {
            const caller = await mixed.add(calling, 'symmetric')
            const callee = await mixed.add(called, 'symmetric')

            await converse(mixed, caller, callee)
            const { type, proxy } = pathOf(caller, callee)

            expect(type).to.equal('relayed')
            expect(idsOf(mixed.servers)).to.include(String(proxy))
            expect(total(mixed.servers, 'relayed', 'bytes')).to.be.above(2 * STREAM_BYTES)
          })
        })

        it(`tells ${other.name} nodes what NAT they are behind`, async () => {
          const states = []

          for (const nat of ['full-cone', 'port-restricted', 'symmetric']) {
            states.push((await mixed.add(other, nat)).services.natDetector.state)
          }

          expect(states).to.deep.equal(['global', 'cone', 'symmetric'])
        })

        VALUE_SIZES.forEach(size => {
          it(`holds, replaces and deletes values of ${size} bytes for ${other.name} nodes`, async () => {
            const guest = await mixed.add(other, 'port-restricted')
            const native = await mixed.add(serving, 'port-restricted')

            await mixed.run(exchangeValue(guest, native, size))
            await mixed.run(exchangeValue(native, guest, size))

            expect(total([guest], 'records', 'held'), 'records that the guest could have read from itself').to.equal(0)
          })

          it(`hands values of ${size} bytes over to a public ${other.name} node that joins`, async () => {
            const value = bytesOf('value', size)

            await mixed.run(mixed.servers[0].services.kademlia.put('key', value, { ttl: 3_600_000 }))
            const newcomer = await mixed.add(other, 'public')
            await mixed.network.advance(180_000)

            expect(digest(await mixed.run(collect(valuesHeldBy(newcomer))))).to.equal(digest(value))
          })
        })

        it(`puts and gets as the proxy of ${other.name} nodes`, async () => {
          const client = await mixed.add(other, 'symmetric')
          const { kademlia } = client.services
          const reached = new Set()

          await mixed.run(mixed.servers[0].services.kademlia.put('theirs', 'down'))
          await mixed.network.advance(1000)
          mixed.network.tap(({ sender, to }) => sender === client.host && reached.add(to.host))
          await mixed.run(kademlia.put('ours', 'up'))
          const [theirs] = await mixed.run(kademlia.get('theirs'))
          const [ours] = await mixed.run(mixed.servers[1].services.kademlia.get('ours'))

          expect([theirs, ours].map(({ value }) => Buffer.from(value).toString())).to.deep.equal(['down', 'up'])
          expect(total([client], 'record_events', 'delegated')).to.equal(2)
          expect(total(mixed.servers, 'record_events', 'proxied')).to.be.at.least(2)

          // a client whose proxy fails it does the work itself, and would get the same values
          expect(reached.size, 'hosts that the client sent to').to.equal(1)
        })
      })
    }

    it('finds nodes and values among public nodes of both versions, and sees no offence', async () => {
      const mixed = await MixedNetwork.create(2, Array.from({ length: 16 }, (_, index) => index % 2 === 0 ? release : present))
      const { servers } = mixed

      for (const [index, node] of servers.entries()) {
        const far = servers[(index + 7) % servers.length]

        expect(String((await mixed.run(node.services.nodeManager.findNode(far.peerId))).id)).to.equal(String(far.peerId))
        await mixed.run(exchangeValue(node, far, VALUE_SIZES[0]))
      }

      expect([total(servers, 'misbehaviour', 'offences'), total(servers, 'rejected', 'malformed')]).to.deep.equal([0, 0])
    })

    it('forms a private network from one key', async () => {
      const mixed = await MixedNetwork.create(3, [release, present], { networkKey: 'secret' })

      expect(mixed.servers.map(({ services }) => services.nodeGraph.count())).to.deep.equal([1, 1])
      await mixed.run(exchangeStream(mixed.servers[0], mixed.servers[1]))
    })
  })
}
