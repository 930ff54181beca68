import { once } from 'node:events'
import { createServer } from 'node:net'
import { createServer as createTlsServer } from 'node:tls'
import { expect } from 'aegir/chai'
import { choosePlatform } from '../../src/platform/default.ts'
import { makeCertificate } from '../../src/platform/web-port/x509.ts'
import { MAX_WEB_PACKET } from '../../src/wire/index.ts'
import { ask, cleanUp, closed, dial, frame, later, openPort, rawSocket, until, upgradeRequest, web } from './web-port.ts'
import type { AddressInfo, Server } from 'node:net'

async function portOf (server: Server): Promise<number> {
  later(() => server.close())
  await once(server.listen(0, '127.0.0.1'), 'listening')

  return (server.address() as AddressInfo).port
}

describe('the web port', () => {
  afterEach(cleanUp)

  it('is not there for a host whose network was given', () => {
    expect(choosePlatform({ network: choosePlatform().network }).web).to.equal(undefined)
  })

  for (const tls of [true, false]) {
    it(`carries whole packets both ways, and those sent just before a close, ${tls ? 'with' : 'without'} TLS`, async () => {
      const port = await openPort({ tls }, connection => { connection.send(Buffer.from('first')) })
      const client = await dial(port.address)
      const packets = [1, 125, 126, MAX_WEB_PACKET].map(size => Buffer.alloc(size, size))
      expect(client.packets).to.deep.equal([])

      await until(() => client.packets.length === 1)
      packets.forEach(packet => { client.connection.send(packet) })
      client.connection.close()

      const [server] = port.clients
      await until(() => server.reasons.length > 0 && port.stats().web_port.connections === 0)
      expect(server.packets).to.deep.equal(packets)
      expect(server.packets.map(({ buffer }) => buffer.byteLength)).to.deep.equal(packets.map(({ length }) => length))
      expect([server.host, server.connection.scheme, server.reasons.length, client.reasons.length]).to.deep.equal(['127.0.0.1', tls ? 'wss' : 'ws', 1, 0])
      expect(port.refused()).to.deep.equal({})
    })
  }

  it('ends every connection when it closes, and frees the port', async () => {
    const port = await openPort()
    const [client, silent] = [await dial(port.address), await rawSocket(port.address)]
    const listen = [`127.0.0.1:${port.address.port}`]

    await expect(openPort({ listen })).to.eventually.be.rejectedWith(/cannot listen on TCP 127.0.0.1:\d+: the port is in use/).with.property('name', 'ListenError')
    await port.close()
    await closed(silent)
    await until(() => client.reasons.length === 1)
    await openPort({ listen })
  })

  it('caps connections from the accept on, for each IP address and in all', async () => {
    const port = await openPort({ maxConnections: 3, maxConnectionsPerIp: 2 })
    const first = await rawSocket(port.address)
    await dial(port.address)
    await closed(await rawSocket(port.address))
    await rawSocket(port.address, '127.0.0.2')
    await closed(await rawSocket(port.address, '127.0.0.3'))
    expect(port.refused()).to.deep.equal({ ipFull: 1, full: 1 })

    first.destroy()
    await until(() => port.stats().web_port.connections === 2)
    await dial(port.address)
  })

  it('gives a handshake only so long, and an open connection for good', async () => {
    const port = await openPort({ tls: false, handshakeTimeout: 500 })
    const client = await dial(port.address)
    const [silent, slow] = [await rawSocket(port.address), await rawSocket(port.address)]
    slow.write('GET / HTTP/1.1\r\n')

    await Promise.all([closed(silent), closed(slow)])
    client.connection.send(Uint8Array.of(1))
    await until(() => port.clients[0].packets.length === 1)
    expect(port.refused()).to.deep.equal({ handshakeTimeout: 2 })
  })

  it('takes no plain HTTP while it has TLS, and counts a broken TLS handshake', async () => {
    const port = await openPort()

    for (const start of [upgradeRequest(), '\x16 is where TLS ends']) {
      const socket = await rawSocket(port.address)
      socket.write(start)
      await closed(socket)
    }

    expect(port.refused()).to.deep.equal({ unknownProtocol: 1, badTls: 1 })
  })

  it('turns away every request but its own upgrade, and never compresses', async () => {
    const port = await openPort({ tls: false })
    const requests = [
      'GET / HTTP/1.1\r\nHost: node\r\n\r\n',
      `CONNECT 127.0.0.1:${port.address.port} HTTP/1.1\r\nHost: node\r\n\r\n`,
      upgradeRequest().replace('tesseras.1', 'chat'),
      upgradeRequest().replace('AA==', ''),
      upgradeRequest(`Cookie: ${'x'.repeat(9000)}`),
      'NONSENSE\r\n\r\n'
    ]

    for (const [index, request] of requests.entries()) {
      const { socket, status } = await ask(port.address, request)
      expect(status).to.equal(index < 4 ? 426 : 400)
      await closed(socket)
    }

    expect(port.refused()).to.deep.equal({ badRequest: requests.length })
    expect((await ask(port.address, upgradeRequest('Sec-WebSocket-Extensions: permessage-deflate'))).answer).to.match(/^HTTP\/1.1 101/).and.not.include('deflate')
  })

  it('ends a connection at a message that is too long, is text, or has endless fragments', async () => {
    const port = await openPort({ tls: false })
    const half = new Uint8Array(MAX_WEB_PACKET / 2 + 1)
    const streams = [
      [frame(0x82, new Uint8Array(MAX_WEB_PACKET + 1)).subarray(0, 8)],
      [frame(0x02, half), frame(0x80, half)],
      [frame(0x81, Buffer.from('text')), frame(0x82, half)],
      [frame(0x02, Uint8Array.of(1)), ...Array.from({ length: 20 }, () => frame(0x00, Uint8Array.of(1)))]
    ]

    for (const frames of streams) {
      const { socket } = await ask(port.address)
      socket.write(Buffer.concat(frames))
      await closed(socket)
    }

    expect(port.clients.map(({ packets, reasons }) => [packets.length, reasons.length])).to.deep.equal(streams.map(() => [0, 1]))
    expect(port.stats().websocket).to.include({ oversized: 2, malformed: 2 })
  })

  it('drops packets for a client that does not read, and goes on when it does', async () => {
    const port = await openPort({ tls: false })
    const { socket } = await ask(port.address)
    const { connection } = port.clients[0]
    const packet = new Uint8Array(1000)
    let [sent, received] = [0, 0]

    // far more than the kernel holds
    await until(() => {
      for (let i = 0; i < 100; i++, sent++) {
        connection.send(packet)
      }

      return sent >= 100_000
    })

    const kept = sent - port.stats().websocket.dropped
    expect(kept).to.be.within(256, sent / 4)

    socket.on('data', ({ length }) => { received += length }).resume()
    await until(() => received === kept * 1004)
    connection.send(packet)
    await until(() => received === (kept + 1) * 1004)
  })

  it('answers a ping, but queues no pongs', async () => {
    const port = await openPort({ tls: false })
    const { socket } = await ask(port.address)
    const chunks: Buffer[] = []

    socket.write(Buffer.concat([...Array.from({ length: 1000 }, () => frame(0x89, Buffer.from('?'))), frame(0x82, Uint8Array.of(1))]))
    await until(() => port.clients[0].packets.length === 1)
    port.clients[0].connection.close()
    await closed(socket.on('data', chunk => chunks.push(chunk)))
    expect(Buffer.concat(chunks).filter(byte => byte === 0x8a).length).to.be.within(1, 10)
  })

  describe('behind a reverse proxy', () => {
    const from = (hosts: string): string => upgradeRequest(`X-Forwarded-For: ${hosts}`)

    it('believes X-Forwarded-For only from the addresses that it was told, and only the last entry', async () => {
      const port = await openPort({ tls: false, reverseProxies: ['127.0.0.2'] })
      await ask(port.address, from('192.0.2.1'))

      for (const hosts of ['192.0.2.1, 192.0.2.2', '::ffff:192.0.2.3', '2001:DB8:0::1', 'unknown']) {
        await ask(port.address, from(hosts), '127.0.0.2')
      }

      expect(port.clients.map(({ host }) => host)).to.deep.equal(['127.0.0.1', '192.0.2.2', '192.0.2.3', '2001:db8::1', '127.0.0.2'])
      expect(port.warnings.map(String)).to.have.lengthOf(1).and.match(/through 127.0.0.1 .*web.reverseProxies/)
    })

    it('caps each client and not the reverse proxy, with IPv6 by its /64', async () => {
      const port = await openPort({ tls: false, reverseProxies: ['127.0.0.1'], maxConnectionsPerIp: 1 })
      const statuses: number[] = []

      for (const host of ['192.0.2.1', '192.0.2.2', '192.0.2.1', '2001:db8::1', '2001:db8::2', '2001:db8:0:1::1']) {
        statuses.push((await ask(port.address, from(host))).status)
      }

      expect(statuses).to.deep.equal([101, 101, 429, 101, 429, 101])
      expect(port.refused()).to.deep.equal({ ipFull: 2 })
    })
  })
})

describe('dialling a web port', () => {
  afterEach(cleanUp)

  it('checks the certificate against a hash, and takes any with none', async () => {
    const { address, clients } = await openPort()

    await expect(dial({ ...address, certHash: new Uint8Array(32) })).to.eventually.be.rejectedWith(/^its certificate does not match the certhash/)
    expect(clients).to.deep.equal([])
    await dial({ ...address, certHash: undefined })
  })

  it('names the server in TLS, and asks for the path', async () => {
    const pem = makeCertificate()
    const seen: unknown[] = []
    const port = await portOf(createTlsServer({ cert: pem, key: pem }, socket => socket.once('data', request => {
      seen.push((socket as { servername?: unknown }).servername, String(request).split('\r\n')[0])
      socket.end('HTTP/1.1 404 Not Found\r\n\r\n')
    })))

    await expect(dial({ scheme: 'wss', host: 'localhost', family: 4, port, path: '/p2p' })).to.eventually.be.rejectedWith(/no web port answered there.*404/)
    expect(seen).to.deep.equal(['localhost', 'GET /p2p HTTP/1.1'])
  })

  it('says what is wrong at the other end', async () => {
    const port = await openPort({ tls: false })

    await expect(dial({ ...port.address, scheme: 'wss' })).to.eventually.be.rejectedWith('the TLS handshake failed: the other end closed the connection')
    await port.close()
    await expect(dial(port.address)).to.eventually.be.rejectedWith('cannot connect: nothing listens there')
    expect(web.obstacle({ ...port.address, scheme: 'webrtc' })).to.match(/only browsers/)
  })

  for (const scheme of ['ws', 'wss'] as const) {
    it(`ends by its signal, and leaves no ${scheme} socket`, async () => {
      const server = createServer()
      const controller = new AbortController()
      const dialling = dial({ scheme, host: '127.0.0.1', port: await portOf(server) }, controller.signal)
      const [socket] = await once(server, 'connection')
      await once(socket, 'data')

      controller.abort(new Error('enough'))
      await expect(dialling).to.eventually.be.rejectedWith('enough')
      await closed(socket)
    })
  }

  it('holds a server to the size of a packet too', async () => {
    const port = await openPort({}, connection => { connection.send(new Uint8Array(MAX_WEB_PACKET + 1)) })
    const client = await dial(port.address)

    await until(() => client.reasons.length > 0)
    expect(client.reasons[0].message).to.match(/no packet/)
    expect(client.packets).to.deep.equal([])
  })
})
