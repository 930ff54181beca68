import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { createServer as createTlsServer } from 'node:tls'
import { inspect } from 'node:util'
import { expect } from 'aegir/chai'
import { makeCertificate } from '../../src/platform/web-port/x509.ts'
import { httpProxyFor } from '../../src/platform/websocket/http-proxy.ts'
import { cleanUp, dial, later, openPort, until } from './web-port.ts'
import type { WebAddress } from '../../src/wire/index.ts'
import type { AddressInfo, Socket } from 'node:net'

const PASSWORD = 's3cr/t@'
const CREDENTIALS = `ann:${encodeURIComponent(PASSWORD)}@`

// only the proxy is ever asked for this name
const FAR: WebAddress = { scheme: 'wss', host: 'node.test', port: 443 }

/**
 * Starts a proxy on loopback, and names it in the environment. Resolves to the requests that it gets.
 */
async function useProxy (answer: (socket: Socket) => void, prefix = `http://${CREDENTIALS}`): Promise<string[]> {
  const requests: string[] = []
  const pem = makeCertificate()
  const serve = (socket: Socket): void => {
    later(() => socket.destroy())
    socket.on('error', () => {}).once('data', request => {
      requests.push(String(request))
      answer(socket)
    })
  }
  const server = prefix.startsWith('https') ? createTlsServer({ cert: pem, key: pem }, serve) : createServer(serve)
  const { env } = process
  later(() => { process.env = env })
  later(() => server.close())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  process.env = { HTTPS_PROXY: `${prefix}127.0.0.1:${(server.address() as AddressInfo).port}` }

  return requests
}

describe('an HTTP proxy', () => {
  afterEach(cleanUp)

  for (const tls of [true, false]) {
    it(`carries a dial ${tls ? 'with' : 'without'} TLS, given its password, and looks up the name`, async () => {
      const port = await openPort({ tls }, connection => { connection.send(Uint8Array.of(7)) })
      const requests = await useProxy(socket => {
        socket.write('HTTP/1.0 200 Connection established\r\n\r\n')
        socket.pipe(connect(port.address).on('error', () => {})).pipe(socket)
      })
      const client = await dial({ ...port.address, host: FAR.host, port: FAR.port })

      await until(() => client.packets.length === 1)
      expect(requests[0]).to.match(/^CONNECT node.test:443 HTTP\/1.1\r\n/).and.include(`Proxy-Authorization: Basic ${btoa(`ann:${PASSWORD}`)}\r\n`)

      await dial(port.address)
      expect(requests, 'loopback goes direct').to.have.lengthOf(1)
    })
  }

  const refusals: Array<[answer: string, message: RegExp, prefix?: string]> = [
    ['HTTP/1.1 407 Who\r\n\r\n', /answered 407: it wants a user name and a password/, ''],
    [`HTTP/1.1 407 ${PASSWORD} is wrong\r\n\r\n`, /answered 407: it refused the user name and password/],
    ['HTTP/1.0 401 Unauthorized\r\n\r\n<html>', /answered 401: it refused the user name and password/],
    ['HTTP/1.1 403 \x1b[2J\r\n\r\n', /answered 403: it does not allow connections to node.test:443$/],
    ['HTTP/1.1 502 Bad Gateway\r\n\r\n', /answered 502: it could not connect to node.test:443$/],
    [`SSH-2.0-${PASSWORD}\r\n`, /gave an answer that is not HTTP/],
    [`HTTP/1.1 200 OK\r\nX: ${'x'.repeat(100_000)}`, /gave an answer that is not HTTP/],
    ['', /closed the connection without an answer/],
    ['unheard', /which HTTPS_PROXY names: DEPTH_ZERO_SELF_SIGNED_CERT/, `https://${CREDENTIALS}`]
  ]

  for (const [answer, message, prefix] of refusals) {
    it(`that answers ${JSON.stringify(answer.slice(0, 18))} is one clear error, without the password`, async () => {
      await useProxy(socket => socket.end(answer), prefix)
      const error = await dial(FAR).catch(error => error)

      expect(error.message).to.match(/the HTTP proxy at 127.0.0.1:\d+/).and.match(message)
      expect(inspect(error, { depth: 9 })).to.not.match(/s3cr|YW5uOnMz/)
    })
  }

  it('is named in either case, with or without a scheme', () => {
    expect(httpProxyFor(FAR, {})).to.equal(undefined)
    expect(httpProxyFor(FAR, { HTTPS_PROXY: 'a:1', https_proxy: '[2001:db8::1]:2' })).to.include({ host: '2001:db8::1', port: 2, secure: false })
    expect(httpProxyFor(FAR, { HTTPS_PROXY: 'https://u:100%@a/', https_proxy: '' })).to.deep.equal({ host: 'a', port: 443, secure: true, credentials: 'u:100%' })

    for (const text of ['socks5://ann:s3cret@a:1', 'http://ann:s3cret@', 'http://ann:123/s3cret@a:1']) {
      expect(() => httpProxyFor(FAR, { HTTPS_PROXY: text })).to.throw(/^HTTPS_PROXY must have the form(?!.*s3cret)/)
    }
  })

  it('is passed by for what NO_PROXY covers', () => {
    const hosts = ['node.test', 'A.Node.test', 'anode.test', '192.0.2.1', '192.0.2.200', '2001:db8::1']
    const direct = (list: string): string[] => hosts.filter(host => httpProxyFor({ host, port: 443 }, { HTTPS_PROXY: 'a:1', no_proxy: list }) == null)

    expect(direct('*')).to.deep.equal(hosts)
    expect(direct(' , node.test:80, 2.1, 192.0.2.0/x')).to.deep.equal([])
    expect(['node.test', '.NODE.test', '*.node.test', 'other, node.test:443'].map(direct)).to.deep.equal(new Array(4).fill(hosts.slice(0, 2)))
    expect(['192.0.2.1', '192.0.2.0/25', '2001:db8::/32', '[2001:db8:0::1]:443'].map(direct)).to.deep.equal([[hosts[3]], [hosts[3]], [hosts[5]], [hosts[5]]])
  })
})
