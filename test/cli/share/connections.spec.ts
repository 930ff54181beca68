import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { expect } from 'aegir/chai'
import { Exposer } from '../../../src/cli/share/exposer.ts'
import { Forwarder } from '../../../src/cli/share/forwarder.ts'
import { MAX_CONNECTIONS, withRoomForConnections } from '../../../src/cli/share/limits.ts'
import { Tunnel } from '../../../src/cli/share/tunnel.ts'
import { endpointOf } from '../../../src/endpoint/internal.ts'
import { createNode } from '../../../src/index.ts'
import { collect } from '../../helpers/network.ts'

const secret = randomBytes(16)
const readAll = async (socket): Promise<Buffer> => collect(socket.iterator({ destroyOnReturn: false }))

describe('a shared TCP port', () => {
  let home, away, service, exposer, forwarder, failures

  const dial = (): any => connect({ ...forwarder.address, allowHalfOpen: true })

  async function pair (): Promise<any[]> {
    return [dial(), (await once(service, 'connection'))[0]]
  }

  async function until (condition): Promise<void> {
    while (!condition()) {
      await away.services.udpEndpoint.ping(home.peerId)
    }
  }

  beforeEach(async () => {
    const init = withRoomForConnections({ listen: ['127.0.0.1:0'], rdp: { receiveWindow: 2 ** 20 } })
    const incidents = { refused: () => {}, failed: error => failures.push(error) }
    failures = []
    ;[home, away] = await Promise.all([createNode(init), createNode(init)])

    service = createServer({ allowHalfOpen: true }).listen({ host: '127.0.0.1', port: 0, backlog: MAX_CONNECTIONS })
    await once(service, 'listening')
    exposer = new Exposer(home.services, { service: { host: '127.0.0.1', port: service.address().port }, secret, incidents, onPresence: () => {} })
    await home.services.rdp.listen(5001, exposer.handle)

    const tunnel = await Tunnel.open(away.services, { peer: endpointOf(home.services).id, port: 5001, secret, addresses: home.getMultiaddrs() })
    forwarder = await Forwarder.listen({ host: '127.0.0.1', port: 0 })
    forwarder.start({ endpoint: endpointOf(away.services), tunnel, incidents })
  })

  afterEach(async () => {
    forwarder.close()
    exposer.close()
    service.close()
    await Promise.all([home.stop(), away.stop()])
  })

  Object.entries({ client: ends => ends, service: ends => ends.reverse() }).forEach(([first, order]) => {
    it(`carries an answer after the ${first} has closed its side, and then frees the stream`, async () => {
      const [asker, answerer] = order(await pair())
      const [question, answer] = [randomBytes(500_000), randomBytes(500_000)]

      asker.end(question)
      expect((await readAll(answerer)).equals(question)).to.equal(true)
      answerer.end(answer)
      expect((await readAll(asker)).equals(answer)).to.equal(true)

      await until(() => home.services.rdp.status().length === 1 && away.services.rdp.status().length === 1)
    })

    it(`carries an answer to a ${first} that ends before the stream is open, with nothing said`, async () => {
      const [asker, answerer] = order([dial(), once(service, 'connection').then(([socket]) => socket)])
      ;(await asker).end()

      expect(await readAll(await answerer)).to.have.lengthOf(0)
      ;(await answerer).end('answer')
      expect((await readAll(await asker)).toString()).to.equal('answer')
    })

    it(`carries a reset by the ${first} as a reset, even one that comes with its last bytes`, async () => {
      for (const last of ['', 'half an answ']) {
        const [resetter, reader] = order(await pair())
        const read = readAll(reader)

        resetter.write(last, () => resetter.resetAndDestroy())

        // on Node 20 the reader may have to write to learn of the reset
        await expect(read.then(async () => new Promise((resolve, reject) => reader.write('', error => error == null ? resolve(undefined) : reject(error))))).to.be.rejectedWith('ECONNRESET')
      }
    })
  })

  it('holds back a writer whose reader has stopped, and no other connection', async () => {
    const [stalled, writer] = await pair()
    const block = Buffer.alloc(2 ** 16)
    let written = 0

    const writeMore = (): void => { writer.write(block, error => { written += block.length; error ?? writeMore() }) }
    writer.on('error', () => {})
    stalled.on('error', () => {})
    writeMore()

    // it has come to rest once a whole transfer beside it passes with no more written
    for (let before = -1; written > before;) {
      const [client, server] = await pair()
      before = written
      server.end(Buffer.alloc(1_000_000))

      expect(await readAll(client.end())).to.have.lengthOf(1_000_000)
      expect(written).to.be.below(40_000_000)
    }

    const atRest = written
    stalled.resume()
    await until(() => written > atRest)
  })

  it(`carries ${MAX_CONNECTIONS} connections at once, and resets one more`, async () => {
    service.on('connection', socket => socket.on('error', () => {}).pipe(socket))

    const clients = Array.from({ length: MAX_CONNECTIONS }, dial)
    const echoes = await Promise.all(clients.map(async (client, index) => {
      client.write(`${index}`)

      return Number((await once(client, 'data'))[0])
    }))

    expect(echoes).to.deep.equal([...clients.keys()])
    await expect(readAll(dial())).to.be.rejectedWith('ECONNRESET')
    expect(failures.map(({ name }) => name)).to.deep.equal(['CapacityError'])
    clients.forEach(client => client.destroy())
  })

  it('resets a connection while the service is down, and says why at both ends', async () => {
    service.close()

    await expect(readAll(dial())).to.be.rejectedWith('ECONNRESET')
    expect(failures.map(({ message }) => message).join('\n')).to.match(/^cannot connect to 127.0.0.1:\d+: nothing listens there\n.*is that running\?$/)
  })
})
