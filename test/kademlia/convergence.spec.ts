import { expect } from 'aegir/chai'
import { below, shuffled } from '../../src/base/random.ts'
import { addClient, addNode, held, pick, plant, sign, simulate } from './helpers.ts'

describe('the order of records', () => {
  it('leaves every holder and every reader with what the writes, applied in turn, would leave', async () => {
    const network = simulate(1, { delay: 1 })
    const servers = [await addNode(network), await addNode(network)]
    const clients = [await addClient(network, [servers[0]]), await addClient(network, [servers[1]])]

    // three servers that share each key's records between them, so that only a reader sees them all
    const scattered = [await addNode(network)]
    scattered.push(await addNode(network, { bootstrap: [scattered[0].address] }), await addNode(network, { bootstrap: [scattered[0].address] }))
    const reader = await addClient(network, scattered)

    for (let round = 0; round < 60; round++) {
      const key = `key ${round}`
      const model = clients.map(() => new Set())
      const records = Array.from({ length: 8 }, (_, version) => {
        const author = below(network.random, 2)
        const kind = pick(network, ['value', 'value', 'value', 'unique', 'tombstone'])
        const value = kind === 'tombstone' ? undefined : `${author}${pick(network, [...'abc'])}`

        model[author] = new Set([...kind === 'value' ? model[author] : [], ...value == null ? [] : [value]])

        return sign(clients[author], key, value, { kind, version })
      })
      const expected = model.flatMap(values => [...values])

      for (const [index, server] of servers.entries()) {
        for (const record of shuffled(network.random, [...records, ...records])) {
          await plant(network, clients[index], server, record)
        }

        expect([...new Set(await held(server, key))]).to.have.members(expected)
      }

      await Promise.all(records.map(async record => plant(network, reader, pick(network, scattered), record)))
      expect(await reader.read(key)).to.have.members(expected)
    }
  })
})
