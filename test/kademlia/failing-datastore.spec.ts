import { expect } from 'aegir/chai'
import { HOUR, addClient, addNode, held, simulate } from './helpers.ts'

describe('a datastore that fails now and then', () => {
  it('loses no acknowledged value, whether it throws, rejects, or rejects after doing the work', async () => {
    const network = simulate(1)
    const server = await addNode(network)
    const client = await addClient(network, [server])
    const { datastore } = server
    const methods = ['put', 'get', 'delete']
    const [acknowledged, refused] = [[], []]

    for (const method of methods) {
      const work = datastore[method].bind(datastore)

      datastore[method] = (...args) => {
        const [fate] = server.host.platform.random.bytes(1)

        if (fate < 20) {
          throw new Error('thrown')
        }

        return fate < 60 ? Promise.resolve().then(() => fate < 40 && work(...args)).then(async () => Promise.reject(new Error('rejected'))) : work(...args)
      }
    }

    for (let key = 0; key < 60; key++) {
      await client.put(`${key}`, 'replaced', { unique: true, ttl: HOUR }).catch(() => {})
      await client.put(`${key}`, `value ${key}`, { unique: true, ttl: HOUR }).then(() => acknowledged.push(`value ${key}`), error => refused.push(error.name))
    }

    server.host.kill()
    methods.forEach(method => Reflect.deleteProperty(datastore, method))

    expect(new Set(refused)).to.deep.equal(new Set(['StoreFailedError']))
    expect(acknowledged.length).to.be.above(30)
    expect(await held(await addNode(network, { host: server.host, datastore, privateKey: server.privateKey }))).to.include.members(acknowledged)
  })
})
