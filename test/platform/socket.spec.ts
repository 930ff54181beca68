import { expect } from 'aegir/chai'
import { createNetwork } from '../../src/testing/index.ts'
import { describeAddon } from '../helpers/addons.ts'
import { Sockets, sendReserved, shapes } from './sockets.ts'

function socketTests (native): void {
  const sockets = new Sockets()
  const bind = async (host, port?): Promise<any> => sockets.bind(host, { port, native })

  afterEach(async () => sockets.close())

  for (const host of ['127.0.0.1', '::1']) {
    it(`carries packets from empty to the largest on ${host}, with their sender's address`, async () => {
      const [a, b] = [await bind(host), await bind(host)]

      for (const length of [0, 1, 1200, 65_000]) {
        a.socket.send(new Uint8Array(length).fill(7), b.address, length === 1 ? 5 : undefined)
        const received = await b.take(1)

        expect(shapes(received)).to.deep.equal([length === 0 ? [0] : [length, 7]])
        expect(received[0].from).to.deep.equal(a.address)
      }

      expect(a.socket.native === true).to.equal(native)
    })
  }

  it('keeps the order and the bounds of any mix of packets, to either kind of socket', async () => {
    const { random } = createNetwork({ seed: 1 })
    const pick = (choices): any => choices[random.uint32() % choices.length]
    const senders = [await bind('127.0.0.1'), await bind('127.0.0.1')]
    const receivers = [await bind('127.0.0.1'), await sockets.bind('127.0.0.1', { native: !native })]

    for (let round = 0; round < 100; round++) {
      const expected = [[], []]
      let [from, to, length] = [0, 0, pick([40, 1200, 1472])]

      // few enough bytes for the usual receive buffer
      for (let byte = 0; byte < 70; byte++) {
        from = pick([from, from, from, from, from, from, from, pick([0, 1])])
        to = round % 2 === 0 ? to : pick([to, to, to, pick([0, 1])])
        length = round % 4 === 0 ? length : pick([length, length, length, pick([1, 40, 1199, 1200, 1472])])
        from = round % 8 === 0 ? 0 : from
        expected[to].push([length, byte, senders[from].address.port])

        if (round % 3 === 1 && byte % 9 === 0) {
          senders[from].socket.send(new Uint8Array(length).fill(byte), receivers[to].address)
        } else {
          sendReserved(senders[from].socket, length, byte, receivers[to].address)
        }
      }

      for (const [index, { take }] of receivers.entries()) {
        const received = await take(expected[index].length)

        expect(shapes(received).map((shape, i) => [...shape, received[i].from.port])).to.deep.equal(expected[index])
      }
    }
  })

  it('lets out what was sent before it closes, and frees its port', async () => {
    const [a, b] = [await bind('127.0.0.1'), await bind('127.0.0.1')]

    sendReserved(a.socket, 100, 1, b.address)
    await a.close()

    expect(shapes(await b.take(1))).to.deep.equal([[100, 1]])
    expect((await bind('127.0.0.1', a.address.port)).address).to.deep.equal(a.address)
  })

  it('rejects a port that is in use with the system\'s code', async () => {
    const { address } = await bind('127.0.0.1')

    expect(await bind(address.host, address.port).catch(error => error)).to.include({ code: 'EADDRINUSE', syscall: 'bind' })
  })

  it('reports a send that fails, and does not throw', async () => {
    const [a, b] = [await bind('127.0.0.1'), await bind('127.0.0.1')]

    a.socket.send(Uint8Array.of(1), { host: '::1', port: b.address.port })
    a.socket.send(Uint8Array.of(2), b.address)

    expect(await a.failures(1)).to.deep.equal(['EINVAL'])
    expect(shapes(await b.take(1))).to.deep.equal([[1, 2]])
  })
}

describe('a socket of node:dgram', () => { socketTests(false) })
describeAddon('socket', 'a native socket', () => { socketTests(true) })
