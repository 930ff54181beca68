import { expect } from 'aegir/chai'
import { MESSAGES } from '../wire/vocabulary.ts'
import { fuzz } from './fuzzer.ts'

// `npm run fuzz` sets these for a long run, and a failure's title gives the seed to repeat
const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1)
const SEEDS = Number(process.env.FUZZ_SEEDS ?? 1)
const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 12)

describe('fuzzing', () => {
  for (let seed = FIRST_SEED; seed < FIRST_SEED + SEEDS; seed++) {
    it(`nothing throws on any form of any message, and the next ping is answered (seed ${seed})`, async () => {
      const { world, victims, codes } = await fuzz(seed, ROUNDS)
      const rejected = victims.map(({ udpEndpoint }) => udpEndpoint.getStats().rejected)

      expect(MESSAGES.filter(({ code }) => !codes.has(code)).map(({ name }) => name)).to.deep.equal(['Close'])
      expect(rejected.map(({ handler_failed: failures }) => failures)).to.deep.equal(victims.map(() => 0))
      expect(rejected[0].malformed).to.be.above(ROUNDS)

      const caller = await world.add()

      for (const victim of victims) {
        expect((await world.run(caller.udpEndpoint.ping(victim.peerId))).peer.equals(victim.peerId)).to.equal(true)
      }
    })
  }
})
