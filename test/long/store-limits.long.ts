import { expect } from 'aegir/chai'
import { MINUTE, addClient, addNode, failure, grow, simulate } from '../kademlia/helpers.ts'

describe('the limits that take long to reach', () => {
  async function fill (init, count, value, options = {}): Promise<any> {
    const network = simulate(1)
    const node = await addNode(network, init)
    await network.run(node.dht.putMany(Array.from({ length: count }, (_, index) => ({ key: String(index), value })), { minReplicas: 0, ...options })).catch(() => {})

    return node
  }

  it('keep 65,536 values of the default lifetime readable at a round trip of 300 ms', async () => {
    const network = simulate(2, { delay: 150 })
    const servers = await grow(network, 3)
    const publisher = await addClient(network, servers)
    const keys = Array.from({ length: 65_536 }, (_, index) => `key ${index}`)
    const warnings = []
    publisher.dht.addEventListener('warning', ({ detail }) => warnings.push(detail.message))

    await network.run(publisher.dht.putMany(keys.map(key => ({ key, value: 'v' })), { keep: true }))
    await network.advance(10 * MINUTE)
    const found = await network.run(servers[0].dht.getMany(keys.filter((_, index) => index % 256 === 0)))

    expect(found.map(entries => entries.length)).to.deep.equal(Array(256).fill(1))
    expect(warnings).to.deep.equal([])
  })

  it('keep 65,536 values renewed, and refuse another until one is deleted', async () => {
    const options = { keep: true, minReplicas: 0 }
    const node = await fill({ maxRecords: 2 ** 17 }, 65_536, 'v', options)

    expect(node.gauges().kept).to.equal(65_536)
    expect(await failure(node.put('k', 'v', options))).to.include({ name: 'CapacityError' })
    await node.delete('0', { minReplicas: 0 })
    await node.put('k', 'v', options)
  })

  it('let a node hold 65,536 records', async () => {
    expect((await fill({}, 65_600, 'v')).gauges().held).to.equal(65_536)
  })

  it('let a node hold 256 MiB', async () => {
    expect((await fill({ preset: 'pastebin' }, 260, new Uint8Array(2 ** 20 - 1024))).gauges().held).to.equal(256)
  })
})
