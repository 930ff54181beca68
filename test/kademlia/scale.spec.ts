import { expect } from 'aegir/chai'
import { churn, collusion, healthy } from './scenarios.ts'

// test/long/records.long.ts runs the same at full size
describe('records in a large network', () => {
  it('reads back 200 of 200 values among 200 nodes', async () => {
    const { gets } = await healthy({ seed: 1, size: 200, records: 200 })

    expect(gets.succeeded).to.equal(200)
  })

  it('loses nothing among 80 nodes, most behind NATs, as half are replaced', async () => {
    const { gets, succeeded } = await churn({ seed: 2, size: 80, records: 40, minutes: 20, turnover: 1.5, getsPerMinute: 20 })

    expect(succeeded).to.equal(gets)
  })

  for (const tactic of ['withhold', 'replay', 'forge']) {
    it(`reads 99% of values while a fifth of 100 nodes misroute and ${tactic}`, async () => {
      const { succeeded, forged } = await collusion({ seed: 3, size: 100, records: 100, tactic })

      expect(succeeded).to.be.at.least(99)
      expect(forged).to.equal(0)
    })
  }
})
