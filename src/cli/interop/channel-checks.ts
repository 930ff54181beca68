import { ACK, AMPLIFICATION_FACTOR, DatagramFragment, ENVELOPE_OVERHEAD, FindNode, NONCE_LENGTH, NO_RANGES, Piece, Ping, READ_PORT, RST, Rdp, SYN, decode, encode, synParameters } from '../../wire/index.ts'
import { demand, skip } from './outcome.ts'
import { checkObserved } from './v0-checks.ts'
import type { BareChannel } from './channel.ts'
import type { Check } from './context.ts'
import type { Segment } from '../../wire/index.ts'

/**
 * Well known and unassigned, so that no application listens there
 */
const CLOSED_PORT = 1023
const SOURCE_PORT = 50_000

/**
 * Sends a SYN, and resets the stream if that opens one
 */
async function knock (channel: BareChannel, port: number): Promise<Segment> {
  const sequence = channel.speaker.setting.platform.random.uint32() >>> 1
  const syn = { flags: SYN, sourcePort: SOURCE_PORT, destinationPort: port, sequence, ack: 0, credit: 0, ranges: NO_RANGES, data: encode(synParameters, { maxSegments: 64, maxSegmentSize: 1024 }) }

  const answer = await channel.until({
    send: () => { channel.send(Rdp, syn) },
    match: ({ code, data }) => {
      const segment = code === Rdp.code ? decode(Rdp.body, data) : undefined

      return segment?.sourcePort === port && segment.destinationPort === SOURCE_PORT ? segment : undefined
    }
  })
  demand(answer != null, `no answer to a SYN for port ${port}`)

  if ((answer.flags & RST) === 0) {
    channel.send(Rdp, { ...syn, flags: RST | ACK, sequence: sequence + 1, ack: answer.sequence, data: new Uint8Array(0) })
  }

  demand((answer.flags & ACK) !== 0 && answer.ack === sequence, 'the answer does not acknowledge the SYN')

  return answer
}

export const CHANNEL_CHECKS: Check[] = [{
  name: 'amplification',
  claim: 'an unproven address gets at most three times its bytes',
  async run (context) {
    const speaker = await context.extended('unproven')
    const question = { target: speaker.id, family: context.family, state: 0 }
    const sent = ENVELOPE_OVERHEAD + NONCE_LENGTH + encode(FindNode.request.body, question).length
    let received = 0

    speaker.answersPings = false
    speaker.arrivals.on(({ packet }) => { received += packet.length })
    await speaker.poke(FindNode, question, { padding: 0, attempts: 1 })
    await context.setting.pace.rest()
    demand(received <= AMPLIFICATION_FACTOR * sent, `${sent} bytes drew ${received}`)
  }
}, {
  name: 'handshake',
  claim: 'a Noise IK initiation gets its response',
  async run (context) {
    const channel = await context.handshake()

    if (typeof channel === 'string') {
      return skip(`the peer refused the channel: ${channel}`)
    }

    checkObserved(channel.speaker, channel.observed)
  }
}, {
  name: 'challenge',
  claim: 'a Challenge gets its token back',
  needs: 'handshake',
  async run (context) {
    const channel = await context.channel()
    const reply = await channel.challenge()

    demand(reply != null, 'no ChallengeReply with our token')
    checkObserved(channel.speaker, reply.observed)
  }
}, {
  name: 'channel-request',
  claim: 'a Ping in the channel is answered there',
  needs: 'handshake',
  async run (context) {
    await (await context.channel()).ask(Ping, {})
  }
}, {
  name: 'channel-replay',
  claim: 'a channel packet that is sent again is ignored',
  needs: 'channel-request',
  async run (context) {
    const channel = await context.channel()
    const { data, match } = channel.prepare(Ping, {})
    const packets: Uint8Array[] = []
    let replies = 0

    const off = channel.frames.on(frame => { replies += Number(match(frame) != null) })

    await channel.until({ match, send: () => packets.push(channel.sendFrame(Ping.request.code, data)) })
    packets.forEach(packet => { channel.speaker.transmit(packet) })
    await context.setting.pace.rest().finally(off)
    demand(replies <= packets.length, 'it answered the same packet twice')
  }
}, {
  name: 'pieces',
  claim: 'a frame sent in two pieces is put together',
  needs: 'channel-request',
  async run (context) {
    const channel = await context.channel()
    const { data, match } = channel.prepare(Ping, {})
    const pieces = [Uint8Array.of(Ping.request.code), data]

    demand(await channel.until({ match, send: () => { pieces.forEach((data, index) => { channel.send(Piece, { serial: 1, index, total: 2, data }) }) } }) != null, 'no reply to a Ping in pieces')
  }
}, {
  name: 'rdp-refuse',
  claim: 'a SYN for a closed port gets an RST',
  needs: 'handshake',
  async run (context) {
    demand(((await knock(await context.channel(), CLOSED_PORT)).flags & RST) !== 0, `it did not refuse port ${CLOSED_PORT}`)
  }
}, {
  name: 'rdp-open',
  claim: `a SYN for port ${READ_PORT} gets a SYN with its parameters`,
  needs: 'handshake',
  async run (context) {
    const { flags, data } = await knock(await context.channel(), READ_PORT)

    if ((flags & RST) !== 0) {
      return skip(`the peer does not listen on port ${READ_PORT}`)
    }

    const { maxSegments, maxSegmentSize } = decode(synParameters, data)

    demand((flags & SYN) !== 0 && maxSegments > 0 && maxSegmentSize > 0, 'the answer is no SYN, or allows no data')
  }
}, {
  name: 'datagram',
  claim: 'the channel outlives a datagram, which has no reply',
  needs: 'challenge',
  async run (context) {
    const channel = await context.channel('datagram')

    channel.send(DatagramFragment, { id: 1, index: 0, count: 1, data: context.newKey() })
    demand(await channel.challenge() != null, 'the channel fell silent')
  }
}, {
  name: 'close',
  claim: 'a closed channel answers no more',
  needs: 'challenge',
  async run (context) {
    const channel = await context.channel('closing')
    await channel.challenge()

    // a Close has no reply, so one that is lost would look like one that is ignored
    channel.close()
    channel.close()
    await context.setting.pace.rest()
    demand(await channel.challenge(1) == null, 'it answered a Challenge after Close')
  }
}]
