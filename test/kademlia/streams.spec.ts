/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { expect } from 'aegir/chai'
import { READ_PORT, STORE_PORT } from '../../src/wire/messages/records.ts'
import { HOUR, MINUTE, addClient, addNode, closest, failure, grow, holdersOf, simulate } from './helpers.ts'

const same = (a, b) => Buffer.compare(a, b) === 0

describe('large values and crowded keys', () => {
  it('carries every size around the edges of a packet, and up to 64 KiB', async () => {
    const network = simulate(1)
    const [writer, reader] = await grow(network, 14)

    for (const size of [0, 600, 680, 700, 720, 925, 926, 927, 928, 929, 930, 931, 932, 1200, 2100, 65_536]) {
      const value = network.random.bytes(size)

      await writer.put(`k${size}`, value)
      expect((await reader.get(`k${size}`)).map(entry => same(entry.value, value)), `${size} bytes`).to.deep.equal([true])
    }
  })

  it('downloads a large value once, though ten nodes hold it, and through loss', async () => {
    const network = simulate(2)
    const nodes = await grow(network, 20, () => ({ preset: 'pastebin' }))
    const client = await addClient(network, nodes)
    const value = network.random.bytes(2 ** 20)

    await nodes[0].put('k', value)
    await network.advance(5000)
    network.link.set({ loss: 0.02 })
    const before = client.host.received.bytes
    const [entry] = await client.get('k')
    await network.advance(5000)

    expect(same(entry.value, value)).to.be.true()
    expect(entry.expires - network.clock.date()).to.be.closeTo(18 * HOUR, MINUTE)
    expect(client.host.received.bytes - before).to.be.below(1.3 * value.length)
    expect([...nodes, client].map(node => node.services.rdp.status().length + node.gauges().transfers).filter(open => open > 0)).to.be.empty()
  })

  it('hands a large value over to newcomers', async () => {
    const network = simulate(3)
    const nodes = await grow(network, 3)

    await nodes[0].put('k', network.random.bytes(20_000))
    await grow(network, 20, undefined, nodes)
    await network.advance(15_000)

    expect(await holdersOf('k', nodes)).to.include.members(closest('k', nodes))
  })

  for (const streams of [true, false]) {
    it(`reads a key with 300 values ${streams ? 'by stream' : 'page by page, without the rdp service'}`, async () => {
      const network = simulate(4)
      const nodes = await grow(network, 12)
      const client = await addClient(network, nodes, { streams })
      const values = Array.from({ length: 300 }, (_, index) => `value ${index}`)

      await network.run(nodes[0].dht.putMany(values.map(value => ({ key: 'k', value }))))
      await network.advance(1000)

      expect(await client.read('k')).to.have.members(values)
    })
  }

  it('names the missing rdp service, and the holder with a lower limit', async () => {
    const network = simulate(5)
    const nodes = await grow(network, 3)
    const plain = await addClient(network, nodes, { streams: false })
    const generous = await addClient(network, nodes, { preset: 'pastebin' })

    await nodes[0].put('k', new Uint8Array(5000))

    expect(await failure(plain.put('k', new Uint8Array(5000)))).to.include({ name: 'ValueTooLargeError', message: 'key and value are 5001 bytes, and the limit without the rdp service is 933' })
    expect(await failure(plain.get('k'))).to.include({ name: 'ValueTooLargeError' })
    expect(await failure(generous.put('k', new Uint8Array(200_000)))).to.deep.include({ reasons: { 'too-large': 3 } })
  })

  it('reads from another holder when the first one stalls', async () => {
    const network = simulate(6)
    const nodes = await grow(network, 6)
    const client = await addClient(network, nodes)

    await nodes[0].put('k', new Uint8Array(50_000))
    await network.advance(1000)
    nodes.slice(1).forEach(node => node.host.link.set({ delay: 5 }))
    nodes[0].datastore.get = async () => new Promise(() => {})
    const startedAt = network.now

    expect(await client.get('k')).to.have.length(1)
    expect(network.now - startedAt).to.be.within(2000, 4000)
  })

  it('leaves out no value that is renewed again and again while it is being read', async () => {
    const network = simulate(8)
    const server = await addNode(network)
    const [writer, reader] = [await addClient(network, [server]), await addClient(network, [server])]
    const get = server.datastore.get.bind(server.datastore)
    const renew = async (): Promise<unknown> => writer.dht.put('k', 'v'.repeat(50_000))
    let renewals = 0

    await network.run(renew())
    server.datastore.get = async (...args) => {
      await (renewals++ < 3 ? renew() : undefined)

      return get(...args)
    }

    expect(await reader.read('k')).to.deep.equal(['v'.repeat(50_000)])
  })

  it('resets streams that carry garbage or dawdle, and goes on serving', async () => {
    const network = simulate(7)
    const server = await addNode(network)
    const client = await addClient(network, [server])
    const inputs = [Uint8Array.of(255, 255, 255, 255), Uint8Array.of(0, 0, 0, 2, 9, 9), Uint8Array.of(0, 0), new Uint8Array(64), undefined]

    for (const port of [STORE_PORT, READ_PORT]) {
      for (const input of inputs) {
        const stream = await network.run(client.services.rdp.open(server.id, port))

        if (input != null) {
          stream.send(input)
          stream.close().catch(() => {})
        }

        await failure(network.run(stream[Symbol.asyncIterator]().next()))
      }
    }

    expect(server.gauges().transfers).to.equal(0)
    expect(await client.put('k', new Uint8Array(5000))).to.deep.equal({ replicas: 1 })
  })
})
