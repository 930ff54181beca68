import { expect } from 'aegir/chai'
import { MemoryDatastore } from 'datastore-core/memory'
import { MINUTE, addNode, simulate } from './helpers.ts'

describe('records stored while alone', () => {
  it('are not read from the datastore, one after another with no pause, once they have expired during their hand-over', async () => {
    const network = simulate(1)
    const datastore = new MemoryDatastore()
    const holder = await addNode(network, { datastore, restoreInterval: 2000 })
    const { kademlia, udpEndpoint } = holder.services
    await network.run(kademlia.putMany(Array.from({ length: 2000 }, (_, i) => ({ key: `key ${i}`, value: 'value' })), { minReplicas: 0, ttl: 10_000 }))

    let misses = 0
    const get = datastore.get.bind(datastore)

    datastore.get = key => {
      misses += Number(!datastore.has(key))

      return get(key)
    }

    const newcomer = await addNode(network, { bootstrap: [holder.address] })
    await network.advance(2 * MINUTE)

    expect(newcomer.services.udpEndpoint.getStats().record_events.stored).to.be.above(0)
    expect(udpEndpoint.getStats().records.held).to.equal(0)
    expect(misses).to.equal(0)
  })
})
