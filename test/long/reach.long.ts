import { expect } from 'aegir/chai'
import { missedPairings } from '../dtun/pairs.ts'

describe('reaching a peer by its ID', () => {
  it('connects every pairing of RFC 4787 mapping and filtering at 5% loss, over 40 more seeds', async () => {
    const missed = []

    for (let seed = 3; seed < 43; seed++) {
      missed.push(...await missedPairings(seed))
    }

    expect(missed).to.deep.equal([])
  })
})
