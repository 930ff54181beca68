/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { expect } from 'aegir/chai'
import { MINUTE, grow, simulate, survey, total } from '../node-manager/helpers.ts'

const SIZES = (process.env.SIZES ?? '100,1000,10000').split(',').map(Number)
const UPKEEP_MINUTES = 3

describe('routing at scale', () => {
  for (const size of SIZES) {
    it(`grows with the logarithm at ${size} nodes`, async function () {
      this.timeout(60 * MINUTE)
      const network = simulate(1, { jitter: 5 })
      const nodes = await grow(network, size)
      const sent = () => total(nodes, 'requests', 'sent') / size

      await network.advance(10_000)
      const before = sent()
      await network.advance(UPKEEP_MINUTES * MINUTE)
      const upkeep = (sent() - before) / UPKEEP_MINUTES
      const { recall, hops, requests, medianTime } = await survey(network, nodes, nodes, 1000)

      // eslint-disable-next-line no-console
      console.log(JSON.stringify({ size, recall, hops, requests, medianTime, upkeep, contacts: total(nodes, 'contacts', 'total') / size }))
      expect(recall).to.be.at.least(0.99)
      expect(hops).to.be.below(Math.log10(size))
      expect(requests).to.be.below(5 + 4 * Math.log10(size))
      expect(upkeep).to.be.below(25)
    })
  }
})
