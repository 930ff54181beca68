import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { constants } from 'node:os'
import { promisify } from 'node:util'
import { Worker } from 'node:worker_threads'
import { expect } from 'aegir/chai'
import { NativeSocket } from '../../src/platform/native/socket.ts'
import { describeAddon } from '../helpers/addons.ts'
import { Sockets, sendReserved, shapes } from './sockets.ts'

const { EAGAIN, EBADF, EINVAL, EIO } = constants.errno
const ADDONS = new URL('../../src/platform/native/addons.ts', import.meta.url)
const run = (count, length): number[][] => Array.from({ length: count }, (_, byte) => [length, byte])

describeAddon('socket', 'the native socket', addon => {
  const sockets = new Sockets()

  /**
   * A socket whose system calls are listed, and fail with the error that `fault` gives
   */
  async function watched (fault = (_call): number => 0): Promise<any> {
    const calls = []
    const hooks = {}
    const spy = {
      close: addon.close,
      open: (...args) => {
        hooks.onWritable = args.at(-1)

        return addon.open(...args)
      },
      send: (...args) => {
        calls.push({ packets: Math.ceil(args[1].length / args[2]), dontFragment: args[7] })

        return -fault(calls.at(-1)) || addon.send(...args)
      }
    }

    return { ...await sockets.bind('127.0.0.1', { make: (address, events) => new NativeSocket(spy, address, events, 2 ** 22) }), calls, ...hooks }
  }

  afterEach(async () => sockets.close())

  it('sends a run in as few calls as the kernel allows, and receives each in one', async () => {
    const [a, b] = [await watched(), await sockets.bind('127.0.0.1')]
    const sent = [...run(50, 1472), [300, 50]]

    sent.forEach(([length, byte]) => { sendReserved(a.socket, length, byte, b.address) })
    const received = await b.take(sent.length)

    expect(shapes(received)).to.deep.equal(sent)
    expect(a.calls.map(({ packets }) => packets)).to.deep.equal([44, 7])
    expect(new Set(received.map(({ packet }) => packet.buffer)).size).to.equal(2)
  })

  it('gives the event loop a turn after 64 packets, or the batch that they end in', async () => {
    const a = await sockets.bind('127.0.0.1')
    const turned = Promise.withResolvers()
    let count = 0
    const onPacket = (): unknown => ++count === 1 && setImmediate(() => { turned.resolve(count) })
    const b = await sockets.bind('127.0.0.1', { make: address => new NativeSocket(addon, address, { onPacket }, 2 ** 20) })

    for (let batch = 0; batch < 5; batch++) {
      run(30, 100).forEach(([length, byte]) => { sendReserved(a.socket, length, byte, b.address) })
      a.socket.flush()
    }

    expect(await turned.promise).to.equal(90)
  })

  it('forbids fragments only for a channel\'s packets above the base size', async () => {
    const [a, b] = [await watched(), await sockets.bind('127.0.0.1')]

    sendReserved(a.socket, 1200, 0, b.address)
    sendReserved(a.socket, 1201, 0, b.address)
    a.socket.send(new Uint8Array(4000), b.address)
    await b.take(3)

    expect(a.calls.map(({ dontFragment }) => dontFragment)).to.deep.equal([false, true, false])
  })

  it('says which address was asked, and answers from there', async () => {
    const [server, client] = [await sockets.bind('0.0.0.0'), await sockets.bind('127.0.0.1')]
    const asked = { host: '127.0.0.9', port: server.address.port }

    client.socket.send(Uint8Array.of(1), asked)
    const [{ from, to }] = await server.take(1)
    sendReserved(server.socket, 9, 1, from, to)
    sendReserved(server.socket, 9, 2, from)

    expect((await client.take(2)).map(({ from }) => from.host)).to.deep.equal(['127.0.0.9', '127.0.0.1'])
  })

  it('lets the system choose, when the address that was asked is no longer the host\'s', async () => {
    for (const [any, host, gone] of [['0.0.0.0', '127.0.0.1', '198.18.255.254'], ['::', '::1', '2001:db8::dead']]) {
      const [server, client] = [await sockets.bind(any), await sockets.bind(host)]

      run(3, 500).forEach(([length, byte]) => { sendReserved(server.socket, length, byte, client.address, gone) })

      expect(shapes(await client.take(3))).to.deep.equal(run(3, 500))
      expect(server.errors).to.be.empty()
    }
  })

  it('sends packet by packet, for good, once a device fails to segment', async () => {
    const [a, b] = [await watched(({ packets }) => packets > 1 ? EIO : 0), await sockets.bind('127.0.0.1')]

    for (let round = 0; round < 2; round++) {
      run(3, 1000).forEach(([length, byte]) => { sendReserved(a.socket, length, byte, b.address) })
      expect(shapes(await b.take(3))).to.deep.equal(run(3, 1000))
    }

    expect(a.calls.map(({ packets }) => packets)).to.deep.equal([3, 1, 1, 1, 1, 1, 1])
    expect(a.errors).to.be.empty()
  })

  it('holds what a full send buffer refuses, in order, up to a cap', async () => {
    let full = true
    const [a, b] = [await watched(() => full ? EAGAIN : 0), await sockets.bind('127.0.0.1')]

    run(3, 1000).forEach(([length, byte]) => { sendReserved(a.socket, length, byte, b.address) })
    a.socket.send(new Uint8Array(1000).fill(3), b.address)
    full = false
    sendReserved(a.socket, 1000, 4, b.address)
    a.onWritable()

    expect(shapes(await b.take(5))).to.deep.equal(run(5, 1000))

    full = true
    run(1030, 1).forEach(() => { a.socket.send(Uint8Array.of(0), b.address) })

    expect(a.errors).to.deep.equal(Array(6).fill('ENOBUFS'))
  })

  it('goes on where it left off, when the send buffer has room for only a part of what waits', async () => {
    let room = 0
    const [a, b] = [await watched(({ packets }) => packets > 1 ? EIO : EAGAIN * Number(room-- <= 0)), await sockets.bind('127.0.0.1')]
    const sent = [...run(5, 1000), [1100, 5], [1100, 6]]

    sent.forEach(([length, byte]) => { sendReserved(a.socket, length, byte, b.address) })
    a.socket.flush()

    for (room of [2, 0, 4, 1]) {
      a.onWritable()
    }

    expect(shapes(await b.take(sent.length))).to.deep.equal(sent)
    expect(a.errors).to.be.empty()
  })

  it('gives no more of a batch once it is closed', async () => {
    const a = await sockets.bind('127.0.0.1')
    const closed = Promise.withResolvers()
    const got = []
    const b = new NativeSocket(addon, { host: '127.0.0.1', port: 0 }, { onPacket: packet => { got.push(packet[0]); closed.resolve(b.close()) } }, 2 ** 20)

    run(100, 100).forEach(([length, byte]) => { sendReserved(a.socket, length, byte, b.address) })
    await closed.promise
    await new Promise(setImmediate)

    expect(got).to.deep.equal([0])
  })

  it('answers wrong arguments and a closed socket with an error number', () => {
    const { handle, port } = addon.open('127.0.0.1', 0, 2 ** 20, () => {}, () => {})
    const good = [handle, new Uint8Array(9), 9, '127.0.0.1', port, undefined, undefined, false]
    const sendWith = (index, value): number => addon.send(...good.with(index, value))

    expect([addon.open(), addon.open('nonsense', 0), addon.open('1'.repeat(500), 0)]).to.deep.equal([-EINVAL, -EINVAL, -EINVAL])
    expect([sendWith(1, 'text'), sendWith(3, 7), sendWith(3, ':'.repeat(500)), sendWith(4, 0), sendWith(6, 999), sendWith(7, null)]).to.deep.equal(Array(6).fill(-EINVAL))
    expect([addon.send(), sendWith(0, {}), sendWith(5, 'nonsense')]).to.deep.equal([-EBADF, -EBADF, 0])

    addon.close(handle)
    addon.close(handle)

    expect(addon.send(...good)).to.equal(-EBADF)
  })

  it('frees its port when its worker thread is ended', async () => {
    const worker = new Worker(`import('${ADDONS}').then(({ loadAddon }) => {
      const { addon } = loadAddon('socket')
      const again = () => addon.send(socket.handle, new Uint8Array(9), 9, '127.0.0.1', socket.port, undefined, undefined, false)
      const socket = addon.open('127.0.0.1', 0, 65536, again, () => {})

      again()
      require('node:worker_threads').parentPort.postMessage(socket.port)
    })`, { eval: true })
    const [port] = await once(worker, 'message')

    await worker.terminate()

    expect((await sockets.bind('127.0.0.1', { port })).address.port).to.equal(port)
  })

  it('makes what a handler throws an uncaught exception, and goes on reading', async () => {
    const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '--eval', `
      const { addon } = (await import('${ADDONS}')).loadAddon('socket')
      const { handle, port } = addon.open('127.0.0.1', 0, 65536, ([byte]) => { throw new Error('packet ' + byte) }, () => {})

      process.on('uncaughtException', ({ message }) => { console.log(message); message.endsWith(2) && addon.close(handle) })
      for (const byte of [1, 2]) addon.send(handle, Uint8Array.of(byte), 1, '127.0.0.1', port, undefined, undefined, false)
    `])

    expect(stdout).to.equal('packet 1\npacket 2\n')
  })
})
