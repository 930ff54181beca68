import { execFile } from 'node:child_process'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { connect } from 'node:net'
import { promisify } from 'node:util'
import { expect } from 'aegir/chai'
import { createNode } from '../../src/index.ts'
import { StunType, readStun, stunRequest } from '../../src/platform/webrtc/stun.ts'
import { ICE_PREFIX } from '../../src/platform/webrtc-sdp.ts'
import { parseWebAddress } from '../../src/wire/index.ts'

const CREDENTIAL = ICE_PREFIX + 'p'.repeat(22)

const moduleOf = (code): string => `data:text/javascript,${encodeURIComponent(code)}`
const waysInto = (node): any[] => node.services.udpEndpoint.getWebAddresses().map(address => parseWebAddress(address))

describe('opening a web port\'s WebRTC', () => {
  const running = []

  async function start (web, listen = '127.0.0.1:0'): Promise<any> {
    const node = await createNode({ listen: [listen], web: { listen: ['127.0.0.1:0'], ...web } })
    running.push(async () => node.stop())

    return node
  }

  async function bind (port = 0): Promise<any> {
    const socket = createSocket('udp4')
    running.push(() => socket.close())
    await once(socket.bind(port, '127.0.0.1'), 'listening')

    return socket
  }

  async function answerAt (port): Promise<number> {
    const socket = await bind()
    socket.send(stunRequest(Buffer.alloc(12), `${CREDENTIAL}:ufrg`, CREDENTIAL), port, '127.0.0.1')

    return readStun((await once(socket, 'message'))[0]).type
  }

  /**
   * One that was just free for both TCP and UDP
   */
  async function freePort (): Promise<number> {
    const node = await start({})
    const [{ port }] = waysInto(node)
    await node.stop()

    return port
  }

  afterEach(async () => { await Promise.all(running.splice(0).map(stop => stop())) })

  it('takes UDP under the same number as TCP', async () => {
    const ways = waysInto(await start({}))

    expect(ways.map(({ scheme, port }) => [scheme, port])).to.deep.equal(['wss', 'webrtc', 'webrtc-tcp'].map(scheme => [scheme, ways[0].port]))
    expect(await answerAt(ways[0].port)).to.equal(StunType.request)
  })

  it('shares the node\'s own UDP port', async () => {
    const port = await freePort()
    const node = await start({ listen: [`127.0.0.1:${port}`], webrtc: true }, `127.0.0.1:${port}`)

    expect(await answerAt(port)).to.equal(StunType.request)

    const peer = await createNode({ listen: ['127.0.0.1:0'], bootstrap: [`127.0.0.1:${port}`], web: { fallback: false } })
    running.push(async () => peer.stop())
    expect(await peer.services.udpEndpoint.ping(node.peerId)).to.include({ carrier: 'udp' })
  })

  it('keeps to TCP if another program has the UDP port, and fails if WebRTC was asked for', async () => {
    const port = await freePort()
    const listen = [`127.0.0.1:${port}`]
    await bind(port)

    await expect(start({ listen, webrtc: true })).to.be.rejectedWith(`cannot take WebRTC over UDP: cannot listen on UDP 127.0.0.1:${port}: the port is in use`)

    const node = await start({ listen })
    const [{ detail }] = await once(node.services.udpEndpoint, 'warning')

    expect(detail.message).to.include('cannot take WebRTC over UDP')
    expect(waysInto(node).map(({ scheme }) => scheme)).to.deep.equal(['wss', 'webrtc-tcp'])
  })

  it('stays shut when turned off, and behind a reverse proxy', async () => {
    expect([await start({ webrtc: false }), await start({ tls: false })].map(node => waysInto(node).map(({ scheme }) => scheme))).to.deep.equal([['wss'], ['ws']])
  })

  it('gives a TCP client that never finishes its first frame only the handshake\'s time', async () => {
    const node = await start({ handshakeTimeout: 200 })
    const socket = connect(waysInto(node)[0].port, '127.0.0.1').on('error', () => {})
    socket.write(Uint8Array.of(0, 100))
    await once(socket.resume(), 'close')

    expect(node.services.udpEndpoint.getStats().web_refused).to.include({ handshakeTimeout: 1, unknownProtocol: 0 })
  })

  it('says what to install if node-datachannel is missing, and serves WebSocket without it', async () => {
    const hide = moduleOf('export const resolve = (name, context, next) => next(name === "node-datachannel" ? "./no-such-package.js" : name, context)')
    const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', `
      import { once } from 'node:events'
      import { register } from 'node:module'
      register(${JSON.stringify(hide)})
      const { createNode } = await import('${new URL('../../src/index.ts', import.meta.url)}')
      const start = webrtc => createNode({ listen: ['127.0.0.1:0'], web: { listen: ['127.0.0.1:0'], webrtc } })
      const error = await start(true).catch(String)
      const node = await start()
      const [{ detail }] = await once(node.services.udpEndpoint, 'warning')
      console.log(JSON.stringify([error, String(detail), node.services.udpEndpoint.getWebAddresses().map(String)]))
      await node.stop()
    `])
    const [error, warning, addresses] = JSON.parse(stdout)

    expect(error).to.match(/^ListenError: .*node-datachannel is not installed; run "npm install node-datachannel"/)
    expect(warning).to.equal(error)
    expect(addresses.map(address => parseWebAddress(address).scheme)).to.deep.equal(['wss'])
  })
})
