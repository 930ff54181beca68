import { once } from 'node:events'
import { expect } from 'aegir/chai'
import { WebSocketServer } from 'ws'
import { pageWeb } from '../../src/platform/browser/web.ts'
import { MAX_WEB_PACKET, parseWebAddress } from '../../src/wire/index.ts'

const MIB = 1024 * 1024

// Node 24 has the standard WebSocket too
describe('a page\'s WebSocket', () => {
  let server, address, packet, closed, dropped
  const dial = async (signal = new AbortController().signal): Promise<any> => pageWeb.dial(address, { onPacket: packet.resolve, onClose: closed.resolve, onDrop: () => dropped++ }, signal)
  const connect = async (): Promise<any[]> => (await Promise.all([dial(), once(server, 'connection')])).flat()

  beforeEach(async () => {
    server = new WebSocketServer({ host: '127.0.0.1', port: 0 })
    await once(server, 'listening')
    address = parseWebAddress(`/ip4/127.0.0.1/tcp/${server.address().port}/ws/http-path/in`)
    packet = Promise.withResolvers()
    closed = Promise.withResolvers()
    dropped = 0
  })

  afterEach(() => {
    delete globalThis.location
    server.clients.forEach(client => client.terminate())
    server.close()
  })

  it('carries packets both ways, and tells when the server has gone', async () => {
    const [connection, far, request] = await connect()
    far.on('message', data => far.send(data))
    connection.send(Uint8Array.of(0, 1, 2, 3).subarray(1))

    expect([far.protocol, request.url, await packet.promise]).to.deep.equal(['tesseras.1', '/in', Uint8Array.of(1, 2, 3)])
    far.close(1001)
    expect((await closed.promise).message).to.equal('the WebSocket closed with code 1001')
    connection.send(Uint8Array.of(1))
  })

  ;[['text', 'hello'], ['too long', new Uint8Array(MAX_WEB_PACKET + 1)]].forEach(([name, message]) => {
    it(`closes at a message that is ${name}`, async () => {
      const [, far] = await connect()
      far.send(message)

      expect((await Promise.race([closed.promise, packet.promise])).message).to.include('no packet')
      await once(far, 'close')
    })
  })

  it('drops packets once half a MiB is waiting', async () => {
    const [connection, far] = await connect()
    let received = 0
    far.on('message', data => { received += data.length })

    for (let sent = 0; sent < 4 * MIB; sent += 1024) {
      connection.send(new Uint8Array(1024))
    }

    connection.close()
    await once(far, 'close')
    expect([received, dropped * 1024]).to.deep.equal([0.5 * MIB, 3.5 * MIB])
  })

  it('rejects with the signal\'s reason, or with what may be wrong', async () => {
    const giveUp = new AbortController()
    const dialling = dial(giveUp.signal)
    giveUp.abort(new Error('enough'))
    await expect(dialling).to.be.rejectedWith('enough')

    address = { ...address, scheme: 'wss' }
    await expect(dial()).to.be.rejectedWith('its certificate is not from a CA')
  })

  it('explains what a page cannot dial', () => {
    const obstacle = (change): string | undefined => pageWeb.obstacle({ ...address, ...change })
    expect(obstacle({ scheme: 'wss', certHash: new Uint8Array(32) })).to.include('no self-made certificate')
    expect(obstacle({ host: 'example.org' })).to.equal(undefined)

    globalThis.location = new URL('https://example.org')
    expect(['example.org', '192.168.1.2', '127.0.0.1.example.org'].map(host => obstacle({ host }))).to.deep.equal(Array(3).fill('an https page may not open a WebSocket without TLS'))
    expect([{}, { host: 'localhost' }, { host: 'example.org', scheme: 'wss' }].map(obstacle)).to.deep.equal([undefined, undefined, undefined])
  })
})
