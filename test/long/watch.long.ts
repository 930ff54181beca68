import { expect } from 'aegir/chai'
import { addClient, grow, pick, simulate, texts } from '../kademlia/helpers.ts'

const [SERVERS, WATCHERS, WRITES] = [300, 20, 50]

describe(`${WATCHERS} watches of one key among ${SERVERS} servers, at a 50 ms round trip`, () => {
  for (const [size, loss] of [[100, 0], [100, 0.05], [20_000, 0]]) {
    it(`show each of ${WRITES} values of ${size} bytes within a second of the put's call, at ${100 * loss}% loss`, async () => {
      const network = simulate(1, { loss })
      const nodes = await grow(network, SERVERS)
      const delays: number[] = []
      const calledAt = new Map<string, number>()

      for (let count = 0; count < WATCHERS; count++) {
        const { dht } = await addClient(network, [pick(network, nodes)], { host: network.addHost({ nat: 'symmetric' }) })

        void (async () => {
          for await (const entries of dht.watch('k')) {
            delays.push(...texts(entries).map(value => network.now - (calledAt.get(value) ?? NaN)))
          }
        })()
      }

      const writer = await addClient(network, nodes)

      for (let write = 0; write < WRITES; write++) {
        const value = String(write).padEnd(size)

        await network.advance(10_000)
        calledAt.set(value, network.now)
        await writer.put('k', value, { unique: true })
      }

      await network.advance(10_000)
      delays.sort((a, b) => a - b)
      process.stdout.write(`      median ${Math.round(delays[delays.length >> 1])} ms, longest ${Math.round(delays[delays.length - 1])} ms\n`)
      expect(delays).to.have.length(WATCHERS * WRITES)
      expect(delays.at(-1)).to.be.below(1000)
    })
  }
})
