import { expect } from 'aegir/chai'
import { MemoryDatastore } from 'datastore-core/memory'
import { Key } from 'interface-datastore'
import { createNode } from '../../src/index.ts'
import { MemoryStore } from '../../src/node/memory-store.ts'
import { toPeerId } from '../../src/wire/index.ts'

describe('what a node keeps in memory', () => {
  it('behaves as the stock datastore, with small values and large', async () => {
    const lengths = [0, 1, 256, 257, 5000]

    const story = async (store): Promise<unknown[]> => {
      lengths.forEach(length => store.put(new Key(`/a/${length}`), Buffer.from(Array.from({ length }, (_, i) => 255 - i % 256))))
      store.put(new Key('/b'), Uint8Array.of(1))
      store.delete(new Key('/a/1'))
      const missing = await Promise.resolve().then(() => store.get(new Key('/a/1'))).catch(error => error)
      const pairs = []

      for await (const { key, value } of store.query({ prefix: '/a/' })) {
        pairs.push([key.toString(), [...value], [...store.get(key)]])
      }

      return [pairs, [...store.queryKeys({})].map(String), store.has(new Key('/a/0')), store.has(new Key('/a/1')), missing.constructor]
    }

    expect(await story(new MemoryStore())).to.deep.equal(await story(new MemoryDatastore()))
  })

  it('pins no slab of the buffer pool by a value or a peer ID', async () => {
    const store = new MemoryStore()
    const node = await createNode({ start: false })
    store.put(new Key('/k'), Buffer.allocUnsafe(500))

    const kept = [store.get(new Key('/k')), node.peerId.toMultihash().digest, toPeerId('ab'.repeat(32)).toMultihash().digest]

    expect(kept.map(({ buffer }) => buffer.byteLength)).to.deep.equal([500, 36, 36])
  })
})
