import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { expect } from 'aegir/chai'
import { MixedNetwork } from './helpers.ts'

async function scene (seed): Promise<any> {
  const net = new MixedNetwork(seed)
  const rust = await net.addRust()
  const ours = await net.addOurs(rust)
  const warnings: string[] = []

  ours.kademlia.addEventListener('warning', ({ detail }) => warnings.push(detail.message))

  return { net, rust, ours, kademlia: ours.kademlia, warnings }
}

const keyOf = async (byte): Promise<unknown> => generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(byte))

describe('the v0 bridge: other publishers\' values', () => {
  it('leaves them through a delete and a unique put, and says so', async () => {
    const { net, rust, ours, kademlia, warnings } = await scene(1)
    rust.put('key', 'theirs')

    expect(await net.run(kademlia.delete('key'))).to.include({ replicas: 0, unconfirmed: 1 })
    expect(await net.run(kademlia.put('key', 'ours', { unique: true }))).to.deep.equal({ replicas: 0, unconfirmed: 1 })
    expect(rust.held('key')).to.deep.equal(['theirs', 'ours'])
    expect(warnings.filter(warning => warning.includes('not known to be ours'))).to.have.length(2)
    expect(ours.udpEndpoint.getStats().v0.spared).to.equal(2)
  })

  it('removes them when asked by name, even a unique one', async () => {
    const { net, rust, kademlia, warnings } = await scene(2)
    ;['deleted', 'replaced'].forEach(key => { rust.put(key, 'theirs', 300, true) })

    await net.run(kademlia.delete('deleted', { wipeV0: true }))
    await net.run(kademlia.put('replaced', 'ours', { unique: true, wipeV0: true }))

    expect([rust.held('deleted'), rust.held('replaced'), warnings]).to.deep.equal([[], ['ours'], []])
    expect((await net.failure(kademlia.put('key', 'ours', { wipeV0: true }))).name).to.equal('InvalidParametersError')
  })

  it('counts another publisher key of the same node as another publisher', async () => {
    const { net, rust, kademlia } = await scene(3)
    await net.run(kademlia.put('key', 'first', { publisherKey: await keyOf(1) }))
    await net.run(kademlia.delete('key', { publisherKey: await keyOf(2) }))

    expect(rust.held('key')).to.deep.equal(['first'])
  })

  it('knows its own by their signed copies, from a node with a new ID', async () => {
    const { net, rust, ours } = await scene(4)
    const publisherKey = await keyOf(1)
    const visit = async (call): Promise<string[]> => {
      const visitor = await net.addOurs(ours, { udpEndpoint: { serve: false } })
      await net.run(call(visitor.kademlia))
      await net.run(visitor.stop())

      return rust.held('key')
    }

    expect(await visit(async kademlia => kademlia.put('key', 'one', { unique: true, publisherKey }))).to.deep.equal(['one'])
    expect(await visit(async kademlia => kademlia.put('key', 'two', { unique: true, publisherKey }))).to.deep.equal(['two'])
    expect(await visit(async kademlia => kademlia.delete('key', { publisherKey }))).to.deep.equal([])
  })

  it('knows a value of its own that a v0 node missed the replacement of', async () => {
    const { net, rust, kademlia } = await scene(5)
    let losing = false
    net.network.filter(({ data }) => !losing || data[3] !== 0x47)

    await net.run(kademlia.put('key', 'one'))
    losing = true
    await net.run(kademlia.put('key', 'two', { unique: true }))
    losing = false
    await net.run(kademlia.delete('key'))

    expect(rust.held('key')).to.deep.equal([])
  })

  it('warns that no node is known to hold a value that a unique one shuts out', async () => {
    const { net, rust, kademlia, warnings } = await scene(6)
    rust.put('key', 'theirs', 300, true)
    await net.run(kademlia.put('key', 'ours'))

    expect(rust.held('key')).to.deep.equal(['theirs'])
    expect(warnings.join()).to.match(/^no node is known to hold the value/)
  })
})
