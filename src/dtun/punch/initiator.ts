import { asError, equals, sleep } from '../../base/index.ts'
import { DtunRequest, PROBE_TOKEN_LENGTH, familyOf, formatAddress, mayIntroduce } from '../../wire/index.ts'
import { PunchError } from '../errors.ts'
import { Answers, Calls } from '../statements.ts'
import { canPunch, endsOf, ownAlternate } from './ends.ts'
import { GUESS_DURATION, Punch } from './punch.ts'
import type { PunchEnds } from './ends.ts'
import type { PunchComponents } from './punch.ts'
import type { Channel, DiscoveryHandle } from '../../endpoint/internal.ts'
import type { NatFindings } from '../../nat/internal.ts'
import type { Address, PunchSignal } from '../../wire/index.ts'

/**
 * The rendezvous has a request of its own to repeat before it can reply
 */
const SIGNAL_TIMEOUT = 4_000

export interface PunchInitiatorComponents extends PunchComponents {
  nat: NatFindings
}

/**
 * Our channel to a rendezvous, and our address as that sees it
 */
export interface RendezvousLine {
  readonly channel: Channel
  readonly ours: Address
}

/**
 * A call that the peer has taken, with both ends as the rendezvous sees them
 */
interface OpenCall extends RendezvousLine, PunchEnds {
  readonly theirLan: Address[]
  readonly rtt: number
}

/**
 * One punch that we ask for, through one rendezvous. No step rests on timing:
 * each end sends at full TTL only once it has word that the other has opened.
 */
export class PunchInitiator {
  private readonly components: PunchInitiatorComponents
  private readonly discovery: DiscoveryHandle
  private readonly token: Uint8Array
  private readonly candidates: Array<Promise<boolean>> = []
  private latest: Pick<PunchSignal, 'challenge' | 'symmetric'> = { challenge: new Uint8Array(PROBE_TOKEN_LENGTH), symmetric: false }
  private step: 'call' | 'probe' | 'birthday' = 'call'

  constructor (components: PunchInitiatorComponents, discovery: DiscoveryHandle) {
    this.components = components
    this.discovery = discovery
    this.token = components.endpoint.udp.probes.newToken()
  }

  /**
   * Resolves once a direct path works. Rejects with `PunchError`, or when nobody wants a path any more.
   */
  async run (rendezvous: Promise<RendezvousLine>): Promise<void> {
    const { discovery, components: { log } } = this

    try {
      const call = await discovery.untilDirect(this.call(rendezvous))

      if (call != null) {
        await this.punch(call)
      }

      log('punch to %p ended with a direct path, at step %s', discovery.peer, this.step)
    } catch (error) {
      log('punch to %p %s at step %s: %e', discovery.peer, discovery.signal.aborted ? 'was called off' : 'failed', this.step, discovery.refusal ?? error)
      throw error
    }
  }

  private async call (rendezvous: Promise<RendezvousLine>): Promise<OpenCall> {
    try {
      const line = await rendezvous
      this.components.log('punch to %p, step call: asking the rendezvous %p at %a to pass our call on', this.discovery.peer, line.channel.peer, line.channel.path.address)
      const answer = await this.tell(line, 'open', [])

      return { ...endsOf(line.ours, answer.observed, answer), channel: line.channel, theirLan: answer.lan, rtt: answer.rtt }
    } catch (error) {
      throw new PunchError('silent', asError(error).message)
    }
  }

  private async punch (call: OpenCall): Promise<void> {
    const { endpoint, counters } = this.components

    if (!canPunch(endpoint, call)) {
      throw new PunchError('hopeless', `no socket of ours can reach the peer's address, ${formatAddress(call.theirs)}`)
    }

    const punch = new Punch(this.components, this.token, call, route => { this.candidates.push(this.discovery.tryCandidate(route)) })
    counters.calls++

    try {
      punch.learnLan(call.theirLan)
      await this.cross(punch, call)
    } finally {
      punch.end()
      counters[this.discovery.direct ? 'direct' : 'failed']++
    }
  }

  private async cross (punch: Punch, call: OpenCall): Promise<void> {
    const { nat, log } = this.components
    const family = familyOf(call.theirs.host)
    const missed = (): string => this.candidates.length === 0 ? 'no probe got through to us' : 'the peer\'s probes get through to us, but our handshake failed'

    this.step = 'probe'
    log('punch to %p, step probe: the peer has opened its NAT, so both ends send probes, between our %a and its %a', this.discovery.peer, call.ours, call.theirs)

    if (call.alternate != null) {
      log('punch to %p: it also has %a, which we probe if we have that family', this.discovery.peer, call.alternate)
    }

    this.tryAtOnce(punch, nat.verdict(family)?.state === 'symmetric')

    // our first probe opens our own NAT, so the peer may send as soon as it hears of it
    if (await this.crosses(call, Promise.all([punch.sendProbes('caller'), this.agrees(call, 'fire', punch), nat.settle(family)]))) {
      return
    }

    if (familyOf(call.ours.host) !== family) {
      throw new PunchError('split', `${missed()}; the rendezvous sees the two ends in different address families`)
    }

    const weAreSymmetric = nat.verdict(family)?.state === 'symmetric'

    if (weAreSymmetric && this.latest.symmetric) {
      throw new PunchError('hopeless', `${missed()}; both NATs are symmetric, so neither end can know the other's port`)
    }

    if (!punch.mayGuess) {
      throw new PunchError('missed', `${missed()}; both ends share one public address, and neither the LAN nor the NAT's hairpin joins them`)
    }

    this.step = 'birthday'
    log('punch to %p, step birthday: %s; our NAT is %s and the peer\'s is %s, so one end opens many ports and the other guesses', this.discovery.peer, missed(), nat.verdict(family)?.state, this.latest.symmetric ? 'symmetric' : 'not symmetric')

    const guessing = weAreSymmetric ? this.beGuessed(punch, call) : this.guess(punch, call)

    if (!await this.crosses(call, guessing)) {
      throw new PunchError('missed', await guessing ?? `${missed()}, even with guessing; the usual causes are a firewall, a low dtun.maxMappings or dtun.maxGuesses at either end, and a dtun.openerTtl that reaches the far NAT`)
    }
  }

  /**
   * Between two NATs that keep their ports the first probe gets through, so the route is tried without waiting for its answer
   */
  private tryAtOnce ({ mayGuess, observed }: Punch, weAreSymmetric: boolean): void {
    if (mayGuess && observed != null && !weAreSymmetric && !this.latest.symmetric) {
      // the probes decide how the punch went, and a route that they find meets the same refusal
      this.components.endpoint.channels.tryCandidate(this.discovery.peer, observed).catch(() => {})
    }
  }

  /**
   * Both halves of the birthday punch tell why they could not run, if they could not
   */
  private async beGuessed (punch: Punch, call: OpenCall): Promise<string | undefined> {
    if (!await punch.openBirthdaySockets()) {
      return 'our budget of NAT mappings (dtun.maxMappings) is spent'
    }

    if (!await this.agrees(call, 'guess', punch)) {
      return 'the peer did not agree to guess our ports'
    }

    await sleep(this.components.endpoint.clock, GUESS_DURATION, this.discovery.signal)
  }

  private async guess (punch: Punch, call: OpenCall): Promise<string | undefined> {
    // between two cones, a miss means that one has changed port, and so must open ports as if it were symmetric
    if (!await this.agrees(call, 'scatter', punch)) {
      return 'the peer did not agree to open ports; its budget of NAT mappings (dtun.maxMappings) may be spent'
    }

    return await punch.probeRandomPorts() ? undefined : 'our budget of guesses (dtun.maxGuesses) is spent'
  }

  /**
   * Tells whether there is a direct path, once the last probes of `work` have been answered and the routes that they found tried
   */
  private async crosses ({ rtt }: OpenCall, work: Promise<unknown>): Promise<boolean> {
    await this.discovery.untilDirect(work.then(async () => {
      await sleep(this.components.endpoint.clock, rtt, this.discovery.signal)
      await Promise.all(this.candidates)
    }))

    return this.discovery.direct
  }

  private async agrees (call: OpenCall, step: PunchSignal['step'], punch: Punch): Promise<boolean> {
    return this.tell(call, step, punch.ourLan).then(({ agreed }) => agreed, (error: unknown) => {
      this.components.log('punch to %p, step %s: stopped waiting for the peer to agree: %e', this.discovery.peer, this.step, error)

      return false
    })
  }

  /**
   * Signals a step through the rendezvous, and rejects unless the peer's own answer comes back
   */
  private async tell ({ channel, ours }: RendezvousLine, step: PunchSignal['step'], lan: Address[]): Promise<PunchSignal & { observed: Address, rtt: number }> {
    const { endpoint, nat } = this.components
    const { peer, signal } = this.discovery
    const symmetric = nat.verdict(familyOf(ours.host))?.state === 'symmetric'
    const call = Calls.sign(endpoint, peer, { step, agreed: true, token: this.token, challenge: this.latest.challenge, symmetric, outside: ours, lan, alternate: ownAlternate(this.components, ours) })
    const { body, rtt } = await endpoint.rpc.request(DtunRequest, channel, { target: peer, signal: call }, { signal, timeout: SIGNAL_TIMEOUT, attempts: 5 })

    if (body.answer == null) {
      throw new Error({ answered: 'the peer turned the call down', 'not-registered': 'the rendezvous no longer holds the peer\'s registration', silent: 'the peer did not answer its rendezvous' }[body.status])
    }

    const { observed, signal: statement } = body.answer
    const answer = Answers.open(endpoint, peer, endpoint.id, statement)

    if (answer?.step !== step || !equals(answer.token, this.token) || answer.outside.host !== observed.host || !mayIntroduce(channel.path.address, observed)) {
      throw new Error('the answer is not the peer\'s own to this call, or names an address that we may not send to')
    }

    this.latest = answer

    return { ...answer, observed, rtt }
  }
}
