import { expect } from 'aegir/chai'
import { addNode, closestTo, contactOf, idsOf, misroute, randomKey, simulate, startNode } from './helpers.ts'

describe('the limits on routing', () => {
  const addresses = (count): string[] => Array.from({ length: count }, (_, index) => `198.18.${index}.1:4000`)

  it('take 64 bootstrap addresses, and refuse more by name', async () => {
    const network = simulate(2)
    const { manager } = await startNode(network, { bootstrap: addresses(64) })

    await expect(network.run(manager.join(addresses(65).slice(64)))).to.eventually.be.rejectedWith('at most 64')
    await expect(startNode(network, { bootstrap: addresses(65) })).to.eventually.be.rejectedWith('at most 64')
  })

  it('give a bucket room for 20', async () => {
    const network = simulate(1)
    const { graph } = await addNode(network)
    const far = Array.from({ length: 100 }, () => randomKey(network)).filter(id => graph.bucketIndex(id) === 255)
    const [extra, ...fitting] = addresses(21).map((address, index) => () => graph.setAddress(far[index], { address }))
    fitting.forEach(add => add())

    expect(extra).to.throw('bucket 255 is full')
  })

  it('leave the third path of a lookup to an honest node, when liars lead the first two', async () => {
    const network = simulate(3)
    const key = randomKey(network)
    const strangers = await network.run(Promise.all(Array.from({ length: 24 }, async () => addNode(network))))
    const [hidden, ...others] = closestTo(key, strangers, strangers.length)
    const [decoys, liars, honest] = [others.slice(0, 20), others.slice(20, 22), others[22]]
    liars.forEach((liar, index) => { misroute(liar, () => decoys.slice(10 * index, 10 * index + 10).map(contactOf)) })
    misroute(honest, () => [contactOf(hidden)])

    const seeker = await addNode(network, { endpoint: { serve: false } })

    for (const { id, address } of [...liars, honest]) {
      seeker.graph.setAddress(id, { address })
    }

    expect(idsOf(await network.run(seeker.manager.findClosest(key)))[0]).to.equal(hidden.id)
  })

  it('take 256 standing searches, and refuse more by name', async () => {
    const network = simulate(4)
    const { manager } = await addNode(network)

    for (let index = 0; index < 256; index++) {
      manager.addSearchKey(randomKey(network))
    }

    expect(() => manager.addSearchKey(randomKey(network))).to.throw('the search list is full')
  })
})
