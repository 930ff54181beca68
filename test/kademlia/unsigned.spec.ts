import { expect } from 'aegir/chai'
import { unsignedValuesRole } from '../../src/kademlia/internal.ts'
import { addNode, bytes, simulate, texts } from './helpers.ts'

describe('the seam for the v0 bridge', () => {
  it('adds to the results of puts and deletes, and lists unsigned values after signed ones', async () => {
    const node = await addNode(simulate(1))
    const calls = []

    unsignedValuesRole.provide(node.services, {
      put: async (key, value, { ttl }) => calls.push(['put', key, value, ttl]) && { replicas: 1, unconfirmed: 2 },
      delete: async key => calls.push(['delete', key]) && { replicas: 0, unconfirmed: 3 },
      get: async () => ({ answered: true, values: ['signed', 'unsigned'].map(text => ({ value: bytes(text), expires: 5 })) })
    })

    expect(await node.put('k', 'signed')).to.deep.equal({ replicas: 1, unconfirmed: 2 })
    const entries = await node.get('k')
    expect(texts(entries)).to.deep.equal(['signed', 'unsigned'])
    expect(entries.map(entry => 'publisher' in entry)).to.deep.equal([true, false])
    expect(await node.read('k', { publisher: node.peerId })).to.deep.equal(['signed'])
    expect(texts(await node.dht.heldValues(bytes('k')))).to.deep.equal(['signed'])

    expect(await node.delete('k')).to.deep.equal({ replicas: 0, unconfirmed: 3, removed: 1 })
    expect(await node.dht.heldValues(bytes('k'))).to.be.empty()
    expect(calls).to.deep.equal([['put', bytes('k'), bytes('signed'), 300_000], ['delete', bytes('k')]])
  })
})
