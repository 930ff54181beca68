import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { GROUPS, probe } from '../../src/cli/interop/probe.ts'
import { ReplayWindow } from '../../src/crypto/replay-window.ts'
import { createNode } from '../../src/index.ts'
import { systemClock, systemNetwork, systemRandom } from '../../src/platform/node.ts'
import { DATA_OVERHEAD, MIN_CHALLENGE_LENGTH } from '../../src/wire/channel.ts'
import { Reader } from '../../src/wire/codec.ts'
import { DtunFindValue, DtunRegister, DtunRequest } from '../../src/wire/messages/dtun.ts'
import { NatEchoRedirect, NatProbeRequest } from '../../src/wire/messages/nat.ts'
import { ProxyReach, ProxyRegister } from '../../src/wire/messages/proxy.ts'
import { ACK, Rdp, SYN, decodeSegment, encodeHeader } from '../../src/wire/messages/rdp.ts'
import { FindRecords, Offer, ProxyGet, ReadRecords, Store, StoreIfNear } from '../../src/wire/messages/records.ts'
import { Ping } from '../../src/wire/messages/routing.ts'
import { ReadUnsigned } from '../../src/wire/messages/v0.ts'
import { MixedNetwork } from '../v0/helpers.ts'
import { RustNode } from '../v0/rust-node.ts'

const BINARY = fileURLToPath(new URL(`../../src/cli/bin/tesseras${import.meta.url.slice(-3)}`, import.meta.url))
const NOBODY = { family: 4, contacts: [] }

async function run (net, address, { where = {}, ...init } = {}): Promise<any[]> {
  return net.run(probe({ platform: net.network.addHost(where).platform, address, ...init }))
}

const having = (results, wanted): string[] => results.filter(({ status }) => status === wanted).map(({ check }) => check)

/**
 * Changes the model's packets of one type
 */
const alter = (code, change) => rust => { rust.tamper = message => message.code === code ? change(message, rust) : message }
const flip = at => message => ({ ...message, body: Buffer.from(message.body.map((byte, index) => index === at ? ~byte : byte)) })

/**
 * Makes the model ignore the packets that a test picks
 */
const deafTo = picks => (rust, net) => net.network.filter(({ data, to }) => to.host !== rust.address.host || !picks(Buffer.from(data)))

const answer = (exchange, reply) => ({ udpEndpoint }) => udpEndpoint.rpc.handle(exchange, reply)

/**
 * Makes our node give a wrong reply to some requests, and the right one to the rest
 */
const lieAbout = (exchange, lie) => ({ udpEndpoint: { rpc } }) => {
  const { handlers } = rpc.components
  const honest = handlers.entries.get(exchange.request.code)
  rpc.handle(exchange, lie)

  const lying = handlers.entries.get(exchange.request.code)
  handlers.entries.set(exchange.request.code, {
    ...honest,
    handle: inbound => (lie(exchange.request.body.read(new Reader(inbound.payload.subarray(4)))) == null ? honest : lying).handle(inbound)
  })
}

const answerSyn = (port, flags, data) => ({ udpEndpoint }) => udpEndpoint.channels.receive(Rdp.code, (frame, channel) => {
  const syn = decodeSegment(frame)

  if (syn.destinationPort === port) {
    channel.send(Rdp.code, [encodeHeader({ ...syn, flags, sourcePort: port, destinationPort: syn.sourcePort, ack: syn.sequence }, data.length), data])
  }
})

const dropChannelPackets = picks => (ours, net) => net.network.filter(({ data, to }) => to.host !== ours.at.host || data[0] !== 3 || !picks(data.length - DATA_OVERHEAD))

/**
 * For each check, a peer that is wrong in just that way, and what the probe must say of it
 */
const WRONG_V0: Array<[string, string, any]> = [
  ['ping', 'signature does not verify', alter(0x42, (message, rust) => ({ packet: rust.packet(0x42, message.destination, message.body).fill(0, 76, 80) }))],
  ['ping', 'destination is not the asker', alter(0x42, message => ({ ...message, destination: '00'.repeat(32) }))],
  ['ping', 'header is wrong', alter(0x42, (message, rust) => ({ packet: rust.packet(0x42, message.destination, message.body).fill(1, 2, 3) }))],
  ['ping', 'no reply to Ping', alter(0x42, flip(0))],
  ['bad-signature', 'answered a Ping with a wrong signature', rust => rust.lax.add('signature')],
  ['wrong-destination', 'answered a Ping for another node', rust => rust.lax.add('destination')],
  ['padding', 'no reply', deafTo(packet => packet.readUInt16BE(6) !== 0)],
  ['nat-echo', 'where we are not', alter(0x12, message => ({ ...message, body: message.body.fill(0, 6, 8) }))],
  ['find-node', 'does not repeat the target', alter(0x44, flip(10))],
  ['dtun-ping', 'no reply to DtunPing', deafTo(packet => packet[3] === 0x21)],
  ['dtun-find-node', 'type 0x44, not 0x24', alter(0x24, message => ({ ...message, code: 0x44 }))],
  ['find-value', 'unknown flag', alter(0x46, flip(28))],
  ['store', 'does not return what was stored', deafTo(packet => packet[3] === 0x47)],
  ['store-publisher', 'publisher is not the source', rust => rust.lax.add('publisher')],
  ['delete', 'still there', deafTo(packet => packet[3] === 0x47 && packet.readUInt16BE(140) === 0)],
  ['stranger-delete', 'no reply to FindValue', (rust, net) => {
    let deletes = 0
    deafTo(packet => (deletes += Number(packet[3] === 0x47 && packet.readUInt16BE(140) === 0)) >= 2 && packet[3] === 0x45)(rust, net)
  }],
  ['dgram', 'no reply to Ping', alter(0x42, (message, rust) => rust.datagrams.length > 0 ? undefined : message)],
  ['advertise', 'does not repeat the session', alter(0x03, flip(4))]
]

const WRONG_EXTENSIONS: Array<[string, string, any]> = [
  ['amplification', '176 bytes drew', (ours, net) => net.network.tap(({ data, from }) => data[3] === 0x43 && data[7] === 1 && net.network.inject(new Uint8Array(600), ours.at, from))],
  ['handshake', 'no response', (ours, net) => net.network.filter(({ data }) => data[0] !== 2)],
  ['challenge', 'no ChallengeReply', dropChannelPackets(length => length === MIN_CHALLENGE_LENGTH)],
  ['channel-request', 'no reply to Ping in the channel', answer(Ping, (_, from) => from.channel == null ? {} : undefined)],
  ['channel-replay', 'same packet twice', () => {
    const { isNew } = ReplayWindow.prototype
    ReplayWindow.prototype.isNew = () => true

    return { undo: () => { ReplayWindow.prototype.isNew = isNew } }
  }],
  ['pieces', 'no reply to a Ping in pieces', dropChannelPackets(length => length === 9)],
  ['rdp-refuse', 'did not refuse', answerSyn(1023, SYN | ACK, Uint8Array.of(0, 1, 0, 1))],
  ['rdp-open', 'allows no data', answerSyn(101, SYN | ACK, new Uint8Array(4))],
  ['datagram', 'fell silent', ({ udpEndpoint }) => udpEndpoint.channels.receive(0x04, (_, channel) => channel.close(false))],
  ['close', 'after Close', dropChannelPackets(length => length === 0)],
  ['record-store', 'is either clock wrong?', ours => { ours.host.clockSkew = 3_600_000 }],
  ['record-forged', 'status "stored"', answer(Store, () => ({ status: 'stored', time: 0 }))],
  ['record-find', 'not in the reply', answer(FindRecords, () => ({ time: 0, near: true, records: [], closest: NOBODY }))],
  ['record-read', 'not on the first page', answer(ReadRecords, () => ({ records: [] }))],
  ['record-offer', 'it wants [0,1]', answer(Offer, () => [0, 1])],
  ['record-delete', 'still there', lieAbout(Store, ({ record }) => record.kind === 'tombstone' ? { status: 'stored', time: 0 } : undefined)],
  ['record-store-if-near', 'neither holds', answer(StoreIfNear, () => ({ verdict: { status: 'stored', time: 0 }, closest: NOBODY }))],
  ['read-unsigned', 'nobody stored', answer(ReadUnsigned, () => ({ length: 1, digest: 0, part: Uint8Array.of(0) }))],
  ['nat-redirect', 'no probe arrived', answer(NatEchoRedirect, (_, from) => ({ observed: from.address }))],
  ['nat-probe', 'the port that we asked', ours => answer(NatProbeRequest, ({ target, token }) => {
    ours.udpEndpoint.udp.routeTo(target).send(Uint8Array.of(4, 0, ...token))

    return {}
  })(ours)],
  ['dtun-register', 'no lifetime', answer(DtunRegister, () => ({ grant: { status: 'accepted', lifetime: 0 }, closest: NOBODY }))],
  ['dtun-find-value', 'missing or altered', answer(DtunFindValue, () => ({ registration: { fields: new Uint8Array(10), signature: new Uint8Array(64) }, closest: NOBODY }))],
  ['dtun-request', 'call did not arrive', answer(DtunRequest, () => ({ status: 'answered' }))],
  ['proxy-register', 'no grant', answer(ProxyRegister, () => ({}))],
  ['proxy-forward', 'nothing was relayed to the client', ({ udpEndpoint }) => udpEndpoint.channels.receive(0x86, () => {})],
  ['proxy-reach', 'did not name', answer(ProxyReach, () => ({}))],
  ['proxy-records', 'not in the reply', answer(ProxyGet, () => ({ records: [] }))]
]

describe('tesseras interop', () => {
  it('passes our node on every check, in seconds and under its rate limit', async () => {
    const net = new MixedNetwork(1)
    const ours = await net.addOurs()

    for (let i = 0; i < 12; i++) {
      await net.addOurs(ours)
    }

    const start = net.network.now
    const results = await run(net, ours.at)

    expect(results.filter(({ status }) => status !== 'pass')).to.deep.equal([])
    expect(net.network.now - start).to.be.below(10_000)
    expect(ours.udpEndpoint.getStats().rejected.rate_limited).to.equal(0)

    await net.advance(5000)
    expect(ours.v0Bridge.getPeers()).to.be.empty()
  })

  it('skips what a node does not offer, and fails nothing for a NAT or for loss', async () => {
    const net = new MixedNetwork(2)
    const ours = await net.addOurs(undefined, { v0: false, natProxy: { serve: false }, networkKey: 'a secret of some length' })
    const results = await run(net, ours.at, { where: { nat: 'symmetric', link: { loss: 0.03 } }, networkKey: Buffer.from('a secret of some length') })

    expect(having(results, 'fail')).to.be.empty()
    expect(having(results, 'skip')).to.deep.equal(['find-value', 'store', 'store-publisher', 'delete', 'stranger-delete', 'nat-redirect', 'nat-probe', 'proxy-register', 'proxy-forward', 'proxy-reach', 'proxy-records'])
  })

  it('names the faults of the Rust node, fails it on nothing, and sends it no extension', async () => {
    const net = new MixedNetwork(3)
    const rust = await net.addRust()
    const results = await run(net, rust.address)

    expect(results.flatMap(({ fault }) => fault ?? [])).to.deep.equal(['dtun-ping-reply', 'misplaced-reply-fields', 'anyone-deletes'])
    expect(having(results, 'skip')).to.deep.equal(GROUPS.extensions.map(({ name }) => name))
    expect([having(results, 'fail'), rust.forbidden, rust.rateLimited]).to.deep.equal([[], [], 0])
  })

  it('says so when nobody is there, or somebody else', async () => {
    const net = new MixedNetwork(4)
    const rust = await net.addRust()

    expect(await net.failure(run(net, { ...rust.address, port: 1 }))).to.include({ step: 'no-answer' })
    expect(await net.failure(run(net, rust.address, { id: '11'.repeat(32) }))).to.include({ step: 'wrong-peer' })
  })

  it('has a wrong peer for every check', () => {
    expect([...new Set([...WRONG_V0, ...WRONG_EXTENSIONS].map(([check]) => check))]).to.deep.equal(Object.values(GROUPS).flat().map(({ name }) => name))
  })

  for (const wrong of [...WRONG_V0, ...WRONG_EXTENSIONS]) {
    const [check, detail, spoil] = wrong

    it(`fails ${check}: ${detail}`, async () => {
      const net = new MixedNetwork(5)
      const peer = WRONG_V0.includes(wrong) ? await net.addRust() : await net.addOurs()
      const spoiled = spoil(peer, net)
      const results = await run(net, peer.at ?? peer.address).finally(() => spoiled?.undo?.())
      const result = results.find(result => result.check === check)

      expect(`${result.status}: ${result.detail}`).to.match(/^fail: /).and.contain(detail)
    })
  }

  describe('as a command, on loopback', () => {
    const interop = async (...words): Promise<any> => new Promise(resolve => {
      execFile(process.execPath, [BINARY, 'interop', ...words], (error, stdout, stderr) => { resolve({ code: error?.code ?? 0, stdout, stderr }) })
    })

    it('prints JSON, and exits with 0 for our node', async () => {
      const node = await createNode({ listen: ['127.0.0.1:0'], v0: true })
      const { code, stdout } = await interop(String(node.getMultiaddrs()[0]), '--json').finally(async () => node.stop())
      const lines = stdout.trim().split('\n').map(line => JSON.parse(line))

      expect(lines[0]).to.include({ event: 'peer', extensions: true })
      expect([lines.at(-1), code]).to.deep.equal([{ event: 'summary', passed: lines.length - 2, failed: 0, faults: 0, skipped: 0 }, 0])
    })

    it('prints a table, and exits with 1 for a wrong node and 2 for a wrong address', async () => {
      const rust = await RustNode.start({ clock: systemClock, network: systemNetwork, random: systemRandom }, '127.0.0.1', 'carol')
      rust.lax.add('signature')

      const [table, wrongCall] = await Promise.all([interop(rust.bootstrap[0]), interop('127.0.0.1:0')]).finally(async () => rust.stop())

      expect(table.stdout).to.match(/^ {2}FAIL +bad-signature +it answered/m).and.contain('extensions: skipped').and.contain('1 failed, 3 known faults')
      expect([table.code, wrongCall.code, wrongCall.stderr]).to.deep.equal([1, 2, 'tesseras: ADDR must be the address and port of one host, got "127.0.0.1:0"\n'])
    })
  })
})
