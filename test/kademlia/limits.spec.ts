import { expect } from 'aegir/chai'
import { Store } from '../../src/wire/messages/records.ts'
import { addStranger } from '../endpoint/helpers.ts'
import { addClient, addNode, contactOf, held, lie, plant, sign, simulate } from './helpers.ts'

describe('the limits on records', () => {
  it('refuse a value over the holder\'s maxValueSize, though it fits a packet', async () => {
    const network = simulate(1)
    const server = await addNode(network, { maxValueSize: 10 })
    const client = await addClient(network, [server])

    expect(await plant(network, client, server, sign(client, 'k', 'v'.repeat(10)))).to.equal('stored')
    expect(await plant(network, client, server, sign(client, 'k', 'v'.repeat(11)))).to.equal('too-large')
  })

  it('take a key of over 1,024 bytes from no peer', async () => {
    const network = simulate(2)
    const server = await addNode(network)
    const stranger = addStranger(network)

    for (const length of [1024, 1025]) {
      const record = sign(server, 'k'.repeat(length), `under ${length} bytes`, { signer: stranger.signer })
      stranger.socket.send(stranger.request(Store, { mode: 'put', grace: 0, record }, { destination: server.id }), contactOf(server).address)
    }

    await network.advance(100)

    expect(await held(server)).to.deep.equal(['under 1024 bytes'])
  })

  for (const [what, count, length] of [['1,024 records', 1024, 4], ['8 MiB', 8, 2 ** 20 - 1024]]) {
    it(`let one key hold ${what}, and no more`, async () => {
      const node = await addNode(simulate(3), { preset: 'pastebin' })

      for (let index = 0; index <= count; index++) {
        await node.put('k', String(index).padEnd(length), { minReplicas: 0 }).catch(() => {})
      }

      expect(node.gauges().held).to.equal(count)
    })
  }

  it('evict nothing for a cached copy', async () => {
    const network = simulate(4)
    const server = await addNode(network, { maxRecords: 3 })
    const [heavy, light] = [await addClient(network, [server]), await addClient(network, [server])]

    for (const key of ['a', 'b', 'c']) {
      await heavy.put(key, key)
    }

    expect(await plant(network, light, server, sign(light, 'k', 'v'), { mode: 'cache' })).to.equal('full')
    expect(await held(server)).to.have.members(['a', 'b', 'c'])
    expect(await plant(network, light, server, sign(light, 'k', 'v'))).to.equal('stored')
  })

  it('keep another publisher\'s value out of a get that names one', async () => {
    const network = simulate(5)
    const server = await addNode(network)
    const client = await addClient(network, [server])
    lie(server, () => ({ records: [sign(server, 'k', 'the server\'s own')] }))

    expect(await client.read('k', { publisher: client.peerId }).catch(error => error)).to.deep.include({ name: 'NoPeersError', entries: [] })
    expect(await client.read('k', { publisher: server.peerId })).to.deep.equal(['the server\'s own'])
  })

  it('queue 131,072 calls behind the 16 that run, and refuse the next', async () => {
    const network = simulate(6)
    const server = await addNode(network)
    const client = await addClient(network, [server])
    const refusals = []
    const note = ({ name }): number => refusals.push(name)

    for (let index = 0; index < 16 + 131_072 + 1; index++) {
      client.dht.get('k').catch(note)
    }

    await network.advance(1)

    expect(refusals).to.deep.equal(['CapacityError'])
  })
})
