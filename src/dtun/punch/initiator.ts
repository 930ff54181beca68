import { raceSignal } from 'race-signal'
import { sleep } from '../../base/async.ts'
import { equals } from '../../base/bytes.ts'
import { familyOf, mayIntroduce } from '../../wire/address.ts'
import { PROBE_TOKEN_LENGTH } from '../../wire/channel.ts'
import { DtunRequest } from '../../wire/messages/dtun.ts'
import { observedOn } from '../observed.ts'
import { Answers, Calls } from '../statements.ts'
import { GUESS_DURATION, Punch } from './punch.ts'
import type { PunchResponderComponents } from './responder.ts'
import type { Channel, DiscoveryHandle } from '../../endpoint/internal.ts'
import type { Address } from '../../wire/address.ts'
import type { Contact } from '../../wire/contact.ts'
import type { PunchSignal } from '../../wire/messages/dtun.ts'

/**
 * The rendezvous has a request of its own to repeat before it can reply
 */
const SIGNAL_TIMEOUT = 4_000

/**
 * - `silent`: the call did not get through, so another rendezvous may do better
 * - `missed`: both ends tried, and no packet crossed
 * - `hopeless`: only a relay can join these two
 */
export type PunchOutcome = 'silent' | 'missed' | 'hopeless'

interface PunchAnswer extends PunchSignal {
  readonly observed: Address
  readonly rtt: number
}

/**
 * One punch that we ask for, through one rendezvous. No step rests on timing:
 * each end sends at full TTL only once it has word that the other has opened.
 *
 * Success shows as the search's signal aborting, which makes `run` reject.
 */
export class PunchInitiator {
  private readonly components: PunchResponderComponents
  private readonly discovery: DiscoveryHandle
  private readonly token: Uint8Array
  private challenge: Uint8Array = new Uint8Array(PROBE_TOKEN_LENGTH)
  private readonly candidates: Array<Promise<boolean>> = []

  constructor (components: PunchResponderComponents, discovery: DiscoveryHandle) {
    this.components = components
    this.discovery = discovery
    this.token = components.endpoint.probes.newToken()
  }

  async run (rendezvous: Contact): Promise<PunchOutcome> {
    const { endpoint, counters } = this.components
    const { signal } = this.discovery
    const line = await this.connectRendezvous(rendezvous).catch(() => undefined)
    const opened = line == null ? undefined : await this.tell(line.channel, line.ours, 'open', [])
    signal.throwIfAborted()

    if (line == null || opened == null) {
      return 'silent'
    }

    const port = endpoint.sockets.socketFor(opened.observed)

    if (port == null) {
      return 'hopeless'
    }

    const punch = new Punch(this.components, port, this.token, opened.observed, line.ours, route => { this.candidates.push(this.discovery.tryCandidate(route)) })
    counters.calls++

    try {
      punch.learnLan(opened.lan)

      return await this.cross(punch, opened, async step => this.tell(line.channel, line.ours, step, punch.ourLan))
    } finally {
      punch.end()
      counters[endpoint.channels.get(this.discovery.peer)?.path.relayed === false && this.discovery.connected ? 'direct' : 'failed']++
    }
  }

  private async connectRendezvous ({ id, address }: Contact): Promise<{ channel: Channel, ours: Address }> {
    const { channels } = this.components.endpoint
    const { signal } = this.discovery

    // on an old channel, what it last said of our address may be out of date
    const refresh = channels.get(id) != null
    const channel = await channels.connect(id, { hints: [address], discover: false, signal })

    return { channel, ours: await observedOn(channel, { refresh, signal }) }
  }

  private async cross (punch: Punch, opened: PunchAnswer, tell: (step: PunchSignal['step']) => Promise<PunchAnswer | undefined>): Promise<PunchOutcome> {
    const { endpoint: { clock }, nat } = this.components
    const { signal } = this.discovery
    const family = familyOf(opened.observed.host)

    // our first probe opens our own NAT, so the peer may fire as soon as it hears of it
    const [, fired] = await raceSignal(Promise.all([punch.sendProbes(), tell('fire'), nat.settle(family)]), signal)
    await this.linger(opened.rtt)

    const weAreSymmetric = nat.verdict(family)?.state === 'symmetric'

    if (weAreSymmetric && (fired ?? opened).symmetric) {
      return 'hopeless'
    }

    // between two cones, a miss means that one has changed port, and so must scatter as if it were symmetric
    if (!punch.mayGuess) {
      return 'missed'
    }

    if (weAreSymmetric) {
      if (await punch.openBirthdaySockets() && (await tell('guess'))?.agreed === true) {
        await sleep(clock, GUESS_DURATION, signal)
      }
    } else if ((await tell('scatter'))?.agreed === true) {
      await raceSignal(punch.probeRandomPorts(), signal)
    }

    await this.linger(opened.rtt)

    return 'missed'
  }

  /**
   * Lets the last probes be answered, and the routes that they found be proven
   */
  private async linger (rtt: number): Promise<void> {
    await sleep(this.components.endpoint.clock, rtt, this.discovery.signal)
    await raceSignal(Promise.all(this.candidates), this.discovery.signal)
  }

  private async tell (channel: Channel, ours: Address, step: PunchSignal['step'], lan: Address[]): Promise<PunchAnswer | undefined> {
    const { endpoint, nat } = this.components
    const { peer, signal } = this.discovery
    const symmetric = nat.verdict(familyOf(ours.host))?.state === 'symmetric'
    const call = Calls.sign(endpoint, peer, { step, agreed: true, token: this.token, challenge: this.challenge, symmetric, outside: ours, lan })
    const reply = await endpoint.rpc.request(DtunRequest, channel, { target: peer, signal: call }, { signal, timeout: SIGNAL_TIMEOUT, attempts: 5 }).catch(() => undefined)

    if (reply?.body.answer == null) {
      return undefined
    }

    const { observed, signal: statement } = reply.body.answer
    const answer = Answers.open(endpoint, peer, endpoint.id, statement)

    if (answer?.step !== step || !equals(answer.token, this.token) || answer.outside.host !== observed.host || !mayIntroduce(channel.path.address, observed)) {
      return undefined
    }

    this.challenge = answer.challenge

    return { ...answer, observed, rtt: reply.rtt }
  }
}
