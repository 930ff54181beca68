import { expect } from 'aegir/chai'
import { ACK, EAK, FIN, MORE, NUL, RST, SYN } from '../../src/wire/messages/rdp.ts'
import { Cores, chance } from './cores.ts'
import type { Segment } from '../../src/wire/messages/rdp.ts'

const has = (flag: number) => (segment: Segment) => (segment.flags & flag) !== 0

describe('the RDP core', () => {
  it('walks through its seven states', () => {
    const cores = new Cores()
    const { a, b } = cores
    const states = (): string[] => [a.core.state, b.core.state]

    expect(states()).to.deep.equal(['syn-sent', 'listen'])
    cores.advance(10)
    expect(states()).to.deep.equal(['syn-sent', 'syn-received'])
    cores.advance(20)
    expect(states()).to.deep.equal(['open', 'open'])
    expect([a.sent[0].flags, b.sent[0].flags, a.sent[1].flags]).to.deep.equal([SYN, SYN | ACK, ACK])

    a.core.end()
    cores.advance(20)
    expect(states()).to.deep.equal(['close-wait-active', 'close-wait-passive'])

    b.core.sender.write(Buffer.from('still talking'))
    b.core.end()
    cores.advance(20)
    expect(states()).to.deep.equal(['closed', 'closed'])
    expect(a.bytes.toString()).to.equal('still talking')
    expect([a.core.failure, b.core.failure]).to.deep.equal([undefined, undefined])
  })

  it('delivers every byte in order, both ways, under loss up to 20%, reordering, duplication and sequence wrap', () => {
    for (let seed = 1; seed <= 120; seed++) {
      const { random, fraction, below } = chance(seed)
      const init = (): object => ({ initialSequence: 2 ** 32 - 1 - below(40), receiveWindow: 4096 << below(9) })
      const cores = new Cores(init(), init())
      const [loss, reorder, duplicate, delay] = [Math.min(0.2, fraction() * 0.3), fraction() * 0.3, fraction() * 0.2, 0.1 + below(80)]

      cores.fate = () => Array.from({ length: fraction() < duplicate ? 2 : 1 }, () => delay * (fraction() < reorder ? 1 + 3 * fraction() : 1)).slice(fraction() < loss ? 2 : 0)
      cores.open()

      const written = [[], []] as Uint8Array[][]

      for (let step = 0; step < 30; step++) {
        const side = below(2)
        const { core } = side === 0 ? cores.a : cores.b
        const chunk = random.bytes(below(2 ** (2 + below(15))))

        core.sender.write(chunk)
        written[side].push(chunk)
        cores.a.reading = fraction() < 0.8
        cores.frameLength = 600 + below(2000)
        cores.advance(below(3) * delay)
      }

      cores.a.reading = true
      cores.a.core.end()
      cores.b.core.end()
      cores.runUntil(() => cores.a.core.receiver.ended && cores.b.core.receiver.ended)

      expect(cores.b.bytes.equals(Buffer.concat(written[0])), `seed ${seed}`).to.be.true()
      expect(cores.a.bytes.equals(Buffer.concat(written[1])), `seed ${seed}`).to.be.true()
    }
  })

  it('keeps its flow control past 4 GiB, where credit wraps', () => {
    const cores = new Cores().open()
    const { a, b } = cores
    const chunk = new Uint8Array(60_000)
    let received = 0

    // the two halves meet directly, so that no byte is copied
    for (let now = 100; received < 2 ** 32 + 2 ** 24; now++) {
      const { sender } = a.core
      const before = received

      sender.write(chunk)
      const segment = sender.canCut ? sender.cut(65_000, now) : undefined

      if (segment !== undefined && b.core.receiver.accept(segment.sequence, chunk.subarray(0, segment.length), false)) {
        received += b.core.receiver.read()?.[0].length ?? 0
      }

      b.core.receiver.setUnread(0)
      sender.scoreboard.acknowledge(b.core.receiver.ack, [], now + 0.1)
      sender.handleCredit(b.core.receiver.grant() >>> 0)

      if (received === before) {
        expect.fail(`stalled after ${received} bytes`)
      }
    }
  })

  it('resends only what was lost', () => {
    const cores = new Cores().open()
    let count = 0

    cores.fate = (segment, from) => from === cores.a && [3, 4, 9].includes(++count) ? [] : [10]
    cores.a.core.sender.write(new Uint8Array(20_000))
    cores.advance(100)

    expect(cores.b.bytes).to.have.lengthOf(20_000)
    expect(cores.a.counters.resent).to.equal(3)
    expect(cores.b.sent.some(has(EAK))).to.be.true()
  })

  it('probes for a lost tail within a few round trips', () => {
    const cores = new Cores().open()
    let count = 0

    cores.fate = (segment, from) => from === cores.a && ++count <= 3 ? [] : [10]
    cores.a.core.sender.write(new Uint8Array(3000))
    cores.advance(5 * 20)

    expect(cores.b.bytes).to.have.lengthOf(3000)
  })

  it('learns to wait out reordering', () => {
    const cores = new Cores().open()
    const { fraction } = chance(1)

    cores.fate = () => [fraction() < 0.1 ? 18 : 10]
    cores.a.core.sender.write(new Uint8Array(2_000_000))
    cores.a.core.end()
    cores.runUntil(() => cores.b.core.receiver.ended)

    expect(cores.a.counters.resent / cores.a.counters.sent).to.be.below(0.02)
  })

  it('recovers when the segment that reopens the window is lost', () => {
    const cores = new Cores({}, { receiveWindow: 8192 }).open()

    cores.b.reading = false
    cores.a.core.sender.write(new Uint8Array(50_000))
    cores.advance(500)
    expect(cores.b.bytes.length).to.be.within(4096, 8192)

    cores.fate = () => []
    cores.b.reading = true
    cores.advance(1)
    cores.fate = () => [10]
    cores.advance(1500)
    expect(cores.b.bytes).to.have.lengthOf(50_000)
  })

  it('stays open for an idle hour on a few keep-alives, and gives up on silence', () => {
    const cores = new Cores().open().advance(3_600_000)

    expect(cores.a.core.state).to.equal('open')
    expect([...cores.a.sent, ...cores.b.sent].filter(has(NUL)).length).to.be.within(300, 730)

    cores.fate = () => []
    cores.advance(30_000)
    expect([cores.a.core.failure, cores.b.core.failure]).to.deep.equal(['silent', 'silent'])
  })

  it('gives up on a peer that talks but acknowledges nothing', () => {
    const cores = new Cores().open()

    cores.fate = segment => segment.data.length > 0 ? [] : [10]
    cores.a.core.sender.write(new Uint8Array(10))
    cores.advance(30_010)

    expect([cores.a.core.failure, cores.b.core.failure]).to.deep.equal(['silent', 'reset'])
  })

  it('resets a peer that sends past its credit or its FIN', () => {
    for (const excess of [[{ data: new Uint8Array(5000) }], [{ flags: ACK | FIN }, { data: new Uint8Array(1) }]]) {
      const cores = new Cores({}, { receiveWindow: 4096 }).open()
      const last = cores.a.sent[1]

      excess.forEach((fields, i) => { cores.b.core.handleSegment({ ...last, sequence: last.sequence + i, ...fields }, cores.now) })
      cores.advance(10)

      expect([cores.a.core.failure, cores.b.core.failure]).to.deep.equal(['reset', 'violation'])
    }
  })

  it('ignores data and resets from an earlier connection on the same ports', () => {
    const cores = new Cores().open()
    const stale = { ...cores.a.sent[1], sequence: 2 ** 31, data: new Uint8Array(5) }

    cores.b.core.handleSegment(stale, cores.now)
    cores.b.core.handleSegment({ ...stale, flags: RST }, cores.now)
    cores.advance(100)

    expect(cores.b.core.state).to.equal('open')
    expect(cores.b.bytes).to.have.lengthOf(0)
  })

  it('neither throws nor spins on mutated segments', () => {
    for (let seed = 1; seed <= 60; seed++) {
      const { below } = chance(seed)
      const cores = new Cores().open()

      cores.fate = segment => {
        if (below(12) === 0) {
          const field = (['sequence', 'ack', 'credit'] as const)[below(3)]

          segment[field] = (segment[field] + below(40) - 20) >>> 0
          segment.flags ^= (1 << below(8)) & ~RST
          segment.ranges = Array.from({ length: below(4) }, () => ({ first: below(30), last: below(2 ** below(17)) }))
        }

        return below(10) === 0 ? [] : [10]
      }

      for (const { core } of [cores.a, cores.b]) {
        core.sender.write(new Uint8Array(100_000))
        core.end()
      }

      cores.advance(100_000)
      expect(Math.min(cores.a.scheduler.recovery.bytes, cores.b.scheduler.recovery.bytes), `seed ${seed}`).to.be.at.least(0)
    }
  })

  it('acknowledges a segment flagged MORE within 25 ms, though nothing follows it', () => {
    const cores = new Cores().open()
    const before = cores.b.sent.length

    cores.fate = (segment, from) => from === cores.b || has(MORE)(segment) ? [10] : []
    cores.a.core.sender.write(new Uint8Array(2000))
    cores.advance(10 + 24)
    expect(cores.b.sent).to.have.lengthOf(before)

    cores.advance(1)
    expect(cores.b.sent).to.have.lengthOf(before + 1)
  })
})
