import { setMaxListeners } from 'node:events'
import { expect } from 'aegir/chai'
import { sleep } from '../../src/base/async.ts'
import { udpEndpoint } from '../../src/index.ts'
import { empty, sizedBytes, struct, u16 } from '../../src/wire/fields.ts'
import { MAX_BODY_LENGTH, exchange } from '../../src/wire/message.ts'
import { NatEcho } from '../../src/wire/messages/nat.ts'
import { Ping } from '../../src/wire/messages/routing.ts'
import { addEndpoint, addStranger, connect, simulate } from './helpers.ts'

const Fill = exchange('Fill', [0x70, empty], [0x71, struct({ bytes: sizedBytes(u16) })], { replyRoom: MAX_BODY_LENGTH })
const Secret = exchange('Secret', [0x72, empty], [0x73, empty], { channelOnly: true })

async function pair (seed, link, init = {}): Promise<any[]> {
  const network = simulate(seed, link)
  const [a, b] = [await addEndpoint(network, init), await addEndpoint(network, init)]
  b.rpc.handle(Fill, (_, __, room) => ({ bytes: new Uint8Array(room - 2) }))

  return [network, a, b]
}

describe('requests', () => {
  it('go over IPv4 and IPv6, and tell the asker its own address', async () => {
    const network = simulate(1)
    const [a, b] = [await addEndpoint(network, {}, { families: [4, 6] }), await addEndpoint(network, {}, { families: [4, 6] })]

    for (const family of [0, 1]) {
      const { body, from } = await network.run(a.rpc.request(NatEcho, { address: { host: b.host.ips[family], port: 4000 } }, {}))

      expect([from.id, body.observed]).to.deep.equal([b.id, { host: a.host.ips[family], port: 4000 }])
    }
  })

  it('are sent again when lost', async () => {
    const [network, a, b] = await pair(2)
    let drops = 2
    network.filter(() => drops-- <= 0)

    expect((await network.run(a.rpc.request(Ping, b.contact, {}))).rtt).to.be.closeTo(40, 1)
    expect(a.getStats().requests).to.include({ retried: 2, answered: 1 })
  })

  for (const delay of [5, 200]) {
    it(`are overdue soon after the measured ${2 * delay} ms, and fail within 3 s`, async () => {
      const [network, a, b] = await pair(3, { delay })

      for (let i = 0; i < 5; i++) {
        await network.run(a.rpc.request(Ping, b.contact, {}))
      }

      b.host.kill()
      const start = network.now
      let slowAfter

      await expect(network.run(a.rpc.request(Ping, b.contact, {}, { onSlow: () => { slowAfter = network.now - start } }))).to.eventually.be.rejected.with.property('name', 'RequestTimeoutError')
      expect(slowAfter).to.be.within(2 * delay, 3 * delay + 20)
      expect(network.now - start).to.be.within(1000, 3000)
    })
  }

  it('count an answer that comes late, and run a slow handler once', async () => {
    const [network, a, b] = await pair(4)
    const events = []
    await network.run(a.rpc.request(Ping, b.contact, {}))

    b.rpc.handle(Ping, async () => {
      events.push('handled')
      await sleep(b.clock, 600)

      return {}
    })

    await network.run(a.rpc.request(Ping, b.contact, {}, { onSlow: () => events.push('slow') }))
    expect(events).to.deep.equal(['handled', 'slow'])
  })

  it('take no reply from another node than the one asked', async () => {
    const [network, a, b] = await pair(5)
    const forger = addStranger(network)
    b.host.kill()
    network.tap(({ data, sender }) => sender === a.host && network.inject(forger.seal(Ping.reply.code, data.subarray(72, 76), { destination: a.id }), b.contact.address, a.contact.address))

    await expect(network.run(a.rpc.request(Ping, b.contact, {}))).to.eventually.be.rejected.with.property('name', 'RequestTimeoutError')
  })

  it('reject on abort and on stop, and leave no timer', async () => {
    const [network, a, b] = await pair(6)
    const controller = new AbortController()
    b.host.kill()

    const outcomes = Promise.allSettled([a.rpc.request(Ping, b.contact, {}, controller), a.rpc.request(Ping, b.contact, {}), a.channels.connect(b.id, { hints: [b.contact.address] })])
    await network.advance(100)
    controller.abort(new Error('enough'))
    await network.run(a.node.stop())

    expect((await outcomes).map(({ reason }) => reason.message)).to.deep.equal(['enough', 'the node was stopped', 'the node was stopped'])
    await network.advance(0)
    expect([a.host.pendingTimers, a.host.openSockets]).to.deep.equal([0, 0])
  })

  it('move into a channel when there are many, and never trip the peer\'s rate limit', async () => {
    const [network, a, b] = await pair(7)
    const start = network.now
    const replies = await network.run(Promise.all(Array.from({ length: 800 }, async () => a.rpc.request(Ping, b.contact, {}))))

    expect(replies.filter(({ from }) => from.channel != null).length).to.be.above(700)
    expect(network.now - start).to.be.below(500)
    expect(b.getStats().rejected.rate_limited).to.equal(0)
  })

  it('are paced if the peer takes no channel', async () => {
    const network = simulate(8)
    const [a, b] = [await addEndpoint(network), await addEndpoint(network, {}, {}, { connectionGater: { denyInboundConnection: () => true } })]
    await network.run(Promise.all(Array.from({ length: 400 }, async () => a.rpc.request(Ping, b.contact, {}))))

    expect(b.getStats().rejected.rate_limited).to.equal(0)
  })

  it('give up their place in the queue when aborted', async () => {
    const [network, a, b] = await pair(24)
    const controller = new AbortController()
    const { signal } = controller
    setMaxListeners(0, signal)
    const burst = Promise.allSettled(Array.from({ length: 800 }, async () => a.rpc.request(Ping, b.contact, {}, { signal })))
    controller.abort()
    await network.run(burst)

    const start = network.now
    await network.run(a.rpc.request(Ping, b.contact, {}))
    expect(network.now - start).to.be.below(100)
  })

  it('get through to a peer that has crashed and forgotten the channel', async () => {
    const [network, a, b] = await pair(9)
    await connect(network, a, b)
    await network.advance(100)
    b.host.kill()
    await addEndpoint(network, {}, b.host, { privateKey: b.node.privateKey })

    // by the first retry, long before the channel is found to be dead
    const start = network.now
    expect((await network.run(a.rpc.request(Ping, b.contact, {}))).from.id).to.equal(b.id)
    expect(network.now - start).to.be.below(600)
  })

  it('of other kinds are still answered when slow ones of one kind are at their cap', async () => {
    const network = simulate(20)
    const [a, b] = [await addEndpoint(network), await addEndpoint(network)]
    const channel = await connect(network, a, b)
    b.rpc.handle(Secret, async () => new Promise(() => {}))

    for (let burst = 0; burst < 2; burst++) {
      for (let i = 0; i < 2100; i++) {
        a.rpc.notify(Secret, channel, {})
      }

      await network.advance(1000)
    }

    expect(b.getStats().rejected.overloaded).to.equal(4200 - 4096)
    expect((await network.run(a.rpc.request(Ping, channel, {}))).from.id).to.equal(b.id)
  })

  it('that need a channel are ignored outside one', async () => {
    const [network, a, b] = await pair(10)
    b.rpc.handle(Secret, () => ({}))

    await expect(network.run(a.rpc.request(Secret, b.contact, {}))).to.eventually.be.rejected.with.property('name', 'RequestTimeoutError')
    expect((await network.run(a.rpc.request(Secret, await connect(network, a, b), {}))).from.fresh).to.equal(true)
  })
})

describe('the endpoint\'s guards', () => {
  it('count and drop what is malformed, forged or meant for another', async () => {
    const [network, a, b] = await pair(11)
    const stranger = addStranger(network)
    const ping = stranger.request(Ping, {}, { destination: b.id })
    const packets = [
      ping.subarray(0, 100),
      new Uint8Array(0),
      Uint8Array.from(ping).with(2, 1),
      stranger.seal(Ping.request.code, Uint8Array.of(1), { destination: b.id }),
      Uint8Array.from(ping).with(75, ping[75] ^ 1),
      stranger.request(Ping, {}, { destination: a.id }),
      stranger.request(Ping, {}),
      stranger.seal(0x7f, new Uint8Array(4), { destination: b.id })
    ]

    packets.forEach(packet => { stranger.socket.send(packet, b.contact.address) })
    await network.advance(100)

    expect(stranger.socket.received).to.deep.equal([])
    expect(b.getStats().rejected).to.include({ malformed: 4, bad_signature: 1, misdirected: 2, unknown_type: 1 })
  })

  it('take 100 signed packets at once from one IP and 50 a second after that, but any number from loopback', async () => {
    const [network, , b] = await pair(12)
    const [remote, local] = [addStranger(network), addStranger(network, b.host)]

    for (const count of [300, 300]) {
      for (let i = 0; i < count; i++) {
        remote.socket.send(remote.request(NatEcho, {}), b.contact.address)
        local.socket.send(local.request(NatEcho, {}), { host: '127.0.0.1', port: 4000 })
      }

      await network.advance(1000)
    }

    expect([remote.socket.received.length, local.socket.received.length]).to.deep.equal([150, 600])
  })

  it('send an unproven address at most three times what it sent, and a padded request still gets a full reply', async () => {
    const [network, a, b] = await pair(13)
    const stranger = addStranger(network)
    const request = stranger.request(Fill, {}, { destination: b.id })
    b.rpc.onRequest.on(from => b.rpc.request(Ping, from, {}, { induced: true }).catch(() => {}))
    stranger.socket.send(request, b.contact.address)
    await network.advance(5000)

    expect(stranger.socket.received.map(({ data }) => data.length)).to.deep.equal([3 * request.length])
    expect((await network.run(a.rpc.request(Fill, b.contact, {}))).body.bytes).to.have.length(MAX_BODY_LENGTH - 2)
  })

  it('take 4,000 requests at once from one peer in a channel', async () => {
    const [network, a, b] = await pair(21)
    const channel = await connect(network, a, b)
    await network.advance(100)

    for (let i = 0; i < 4100; i++) {
      a.rpc.notify(Secret, channel, {})
    }

    b.rpc.handle(Secret, () => undefined)
    await network.advance(100)

    expect(b.getStats().rejected.rate_limited).to.equal(100)
  })

  it('let nobody else use the proof that a node has given of its address', async () => {
    const [network, a, b] = await pair(22)
    await network.run(b.rpc.request(Ping, a.contact, {}))
    const packet = addStranger(network).request(Fill, {}, { destination: b.id })
    let drawn = 0
    network.tap(({ sender, data }) => { drawn += sender === b.host ? data.length : 0 })

    network.inject(packet, a.contact.address, b.contact.address)
    await network.advance(100)

    expect(drawn).to.be.within(1, 3 * packet.length)
  })

  it('ask nothing of their own accord of an address that has sent too little', async () => {
    const [network, a, b] = await pair(23)

    await expect(network.run(b.rpc.request(Ping, a.contact, {}, { induced: true }))).to.eventually.be.rejected.with.property('name', 'CapacityError')
    expect(b.host.sent.packets).to.equal(0)
  })

  it('ban after three proven offences, for three hours, and never for what could be a replay', async () => {
    const [network, a, b] = await pair(14)
    const answered = async (): Promise<boolean> => network.run(a.rpc.request(NatEcho, b.contact, {})).then(() => true, () => false)
    b.rpc.handle(Ping, (_, from) => {
      b.bans.report(from, 'a test')

      return {}
    })

    for (let i = 0; i < 4; i++) {
      await network.run(a.rpc.request(Ping, b.contact, {}))
    }

    expect(await answered()).to.equal(true)
    const channel = await connect(network, a, b)
    Array.from({ length: 3 }).forEach(() => { a.rpc.notify(Ping, channel, {}) })
    await network.advance(3 * 3_600_000 - 10_000)

    expect(await answered()).to.equal(false)
    await network.advance(10_000)
    expect(await answered()).to.equal(true)
  })

  it('give a node without the networkKey no answer at all', async () => {
    const network = simulate(15)
    const member = await addEndpoint(network, { networkKey: 'secret' })

    for (const networkKey of [undefined, 'other']) {
      const outsider = await addEndpoint(network, { networkKey })
      await expect(connect(network, outsider, member)).to.eventually.be.rejected.with.property('step', 'no-answer')
      await expect(network.run(outsider.rpc.request(Ping, member.contact, {}))).to.eventually.be.rejected()
    }

    expect(member.host.sent.packets).to.equal(0)

    const friend = await addEndpoint(network, { networkKey: new TextEncoder().encode('secret') })
    expect((await network.run(friend.rpc.request(Ping, member.contact, {}))).from.id).to.equal(member.id)
    expect((await connect(network, friend, member)).peer).to.equal(member.id)
  })

  it('name a bad option and its limit', () => {
    expect(() => udpEndpoint({ requestTimeout: 1 })).to.throw('udpEndpoint.requestTimeout must be a whole number from 10 to 2147483647, got 1')
    expect(() => udpEndpoint({ networkKey: '' })).to.throw('udpEndpoint.networkKey must be at least 1 byte long')
    expect(() => udpEndpoint({ netwrokKey: 'a' })).to.throw(/no option "netwrokKey"; it takes networkKey/)
  })
})
