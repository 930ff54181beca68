/* eslint-disable no-console */
import { expect } from 'aegir/chai'
import { churn, collusion, healthy } from '../kademlia/scenarios.ts'

describe('records among 1,000 nodes', function () {
  this.timeout(3_600_000)

  it('reads back 1,000 of 1,000 values', async () => {
    const result = await healthy({ seed: 1, size: 1000, records: 1000 })

    console.log(result)
    expect(result.gets.succeeded).to.equal(1000)
  })

  for (const tactic of ['withhold', 'replay', 'forge']) {
    it(`reads 99% of values while a fifth of the nodes misroute and ${tactic}`, async () => {
      const result = await collusion({ seed: 3, size: 1000, records: 1000, tactic })

      console.log(result)
      expect(result.succeeded).to.be.at.least(990)
      expect(result.forged).to.equal(0)
    })
  }

  it('reads 99.9% of values for 3 hours of churn, with 70% behind NATs and half replaced every hour', async () => {
    const result = await churn({ seed: 2, size: 1000, records: 1000, minutes: 180, turnover: 0.5, getsPerMinute: 50 })

    console.log(result)
    expect(result.succeeded / result.gets).to.be.at.least(0.999)
  })
})
