/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { expect } from 'aegir/chai'
import { routingOf } from '../../src/node-manager/internal.ts'
import { HOUR, MINUTE, addNode, grow, pick, simulate, survey } from './helpers.ts'

const bytesOf = nodes => nodes.reduce((sum, { host }) => sum + host.sent.bytes + host.received.bytes, 0)

async function bytesDuring (network, nodes, duration) {
  const before = bytesOf(nodes)
  await network.advance(duration)

  return (bytesOf(nodes) - before) / nodes.length
}

describe('upkeep', function () {
  this.timeout(120_000)

  it('costs a client under 1 MB in 24 idle hours', async () => {
    const network = simulate(1)
    const rarely = 12 * HOUR
    const servers = await grow(network, 40, () => ({ refreshInterval: rarely, livenessInterval: rarely }))
    const client = await addNode(network, { host: network.addHost({ nat: 'port-restricted' }), bootstrap: [servers[0].address], endpoint: { serve: false } })

    expect(await bytesDuring(network, [client], 24 * HOUR)).to.be.within(1, 1_000_000)
    expect(client.host.pendingTimers).to.be.at.most(4)
  })

  it('backs off in a stable network, and still notices a dead neighbour', async () => {
    const network = simulate(2)
    const [dead, ...nodes] = await grow(network, 15)
    const early = await bytesDuring(network, nodes, 5 * MINUTE) / 5
    await network.advance(HOUR)

    expect(await bytesDuring(network, nodes, HOUR) / 60).to.be.below(early / 3)

    dead.host.remove()
    await network.advance(10 * MINUTE)
    expect(nodes.filter(node => !node.graph.getContact(dead.id).stale)).to.have.length(0)
  })

  it('keeps lookups exact while half the network is replaced every hour', async () => {
    const network = simulate(3)
    const nodes = await grow(network, 60)

    for (let minute = 0; minute < 60; minute += 2) {
      nodes.splice(nodes.indexOf(pick(network, nodes)), 1)[0].host.remove()
      await grow(network, 60, undefined, nodes)
      await network.advance(2 * MINUTE)
    }

    const named = nodes.flatMap(node => routingOf(node.services).closest(node.id, 1000))

    expect(named.filter(({ id }) => nodes.some(node => node.id === id)).length / named.length).to.be.above(0.9)
    expect((await survey(network, nodes, nodes, 120)).recall).to.be.at.least(0.999)
  })

  it('makes one network again of a healed partition', async () => {
    const network = simulate(4)
    const nodes = await grow(network, 30)
    const heal = network.partition(nodes.slice(15).map(({ host }) => host))

    await network.advance(HOUR)
    heal()
    await network.advance(20 * MINUTE)

    expect((await survey(network, nodes, nodes, 60)).recall).to.equal(1)
  })
})
