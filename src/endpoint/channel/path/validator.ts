import { within } from '../../../base/index.ts'
import { Challenge, DATA_OVERHEAD, MIN_CHALLENGE_LENGTH, Writer } from '../../../wire/index.ts'
import type { Path, Paths } from './paths.ts'
import type { Address, NodeId } from '../../../wire/index.ts'
import type { Route } from '../../carrier/interface.ts'
import type { Context } from '../../context.ts'
import type { AmplificationLimit } from '../../guard/amplification.ts'
import type { RoundTrips } from '../../round-trips.ts'
import type { Keyring } from '../handshake/keyring.ts'
import type { Session } from '../handshake/session.ts'

const MAX_VALIDATIONS = 8

/**
 * How long each attempt of a challenge waits, in time-outs
 */
const WAITS = [1, 1, 2, 2]
const MIN_TIMEOUT = 150

export interface ChallengeResult {
  readonly rtt: number
  readonly observed?: Address
}

export interface PathValidatorComponents {
  context: Context
  amplification: AmplificationLimit
  roundTrips: RoundTrips
  peer: NodeId
  paths: Paths
  keyring: Keyring

  /**
   * A validation has begun. `allow` is to be asked before each packet that goes there.
   */
  onStart(route: Route, allow: (size: number) => boolean): void
  onValid(route: Route, result: ChallengeResult, unsolicited: boolean): void
}

/**
 * Path validation, as in RFC 9000, 8.2: only a peer that got a token can return
 * it. The same challenge measures a path, probes its MTU, and tries new keys.
 */
export class PathValidator {
  private readonly components: PathValidatorComponents
  private readonly running = new Map<string, Promise<number | undefined>>()
  private readonly tokens = new Map<number, { sentAt: number, answer(result: ChallengeResult | null): void }>()
  private probing = false
  private ended = false

  constructor (components: PathValidatorComponents) {
    this.components = components
  }

  /**
   * Returns the route's round trip, if it passes. `unsolicited` means that a packet from there is our only reason to try it.
   */
  async validate (route: Route, unsolicited = false): Promise<number | undefined> {
    // the path in use always gets its turn, or packets from elsewhere could have it declared lost
    if (!this.running.has(route.key) && !this.ended && (this.running.size < MAX_VALIDATIONS || route.key === this.components.paths.active.route.key)) {
      this.running.set(route.key, this.run(route, unsolicited))
    }

    return this.running.get(route.key)
  }

  /**
   * Makes the peer use a session that we do not send on yet
   */
  trySession (session: Session, route: Route, rtt: number): void {
    void this.challenge(route, rtt, () => true, { session })
  }

  probeMtu (now: number): void {
    const { active } = this.components.paths

    if (!this.probing && active.kind !== 'web' && active.mtu.isDue(now)) {
      void this.discoverMtu(active)
    }
  }

  handleReply (token: number, observed?: Address): void {
    const challenge = this.tokens.get(token)
    challenge?.answer({ rtt: this.components.context.clock.now() - challenge.sentAt, observed })
  }

  end (): void {
    this.ended = true
    this.tokens.forEach(({ answer }) => { answer(null) })
  }

  private async run (route: Route, unsolicited: boolean): Promise<number | undefined> {
    const { amplification, roundTrips, peer, paths, onStart, onValid } = this.components
    const release = route.retain?.()
    const allow = (size: number): boolean => !unsolicited || amplification.spend(route.address, size)
    const answered = this.challenge(route, paths.active.rtt, allow)
    onStart(route, allow)
    const result = await answered

    this.running.delete(route.key)

    if (result != null && route.kind === 'udp') {
      roundTrips.add(peer, result.rtt)
    }

    if (result != null && !this.ended) {
      onValid(route, result, unsolicited)
    }

    release?.()

    return result?.rtt
  }

  private async discoverMtu ({ route, mtu, rtt }: Path): Promise<void> {
    const { context: { clock, log }, paths } = this.components
    const ceiling = route.maxPacketSize()
    const inUse = (): boolean => !this.ended && !paths.lost && paths.active.route === route
    this.probing = true

    for (let size = mtu.next(clock.now(), ceiling); size != null && inUse(); size = mtu.next(clock.now(), ceiling)) {
      mtu[await this.challenge(route, rtt, inUse, { size }) == null ? 'failed' : 'passed'](size, clock.now())
      log.trace('after a probe of %d bytes, %a carries %d', size, route, mtu.size)
    }

    this.probing = false
  }

  /**
   * `rtt` is what we expect, `size` is that of the whole packet, and `allow` is asked before each
   */
  private async challenge (route: Route, rtt: number, allow: (size: number) => boolean, { session, size = DATA_OVERHEAD + MIN_CHALLENGE_LENGTH }: { session?: Session, size?: number } = {}): Promise<ChallengeResult | undefined> {
    const { context: { clock, random }, keyring, roundTrips, peer } = this.components
    const { promise, resolve } = Promise.withResolvers<ChallengeResult | null>()
    const timeout = Math.max(MIN_TIMEOUT, 1.5 * Math.max(rtt, roundTrips.slowTo(peer)) + 50)
    const tokens: number[] = []
    let result: ChallengeResult | null | undefined

    for (let attempt = 0; attempt < WAITS.length && result === undefined; attempt++) {
      const token = random.uint32() * 2 ** 16 + (random.uint32() >>> 16)
      tokens.push(token)
      this.tokens.set(token, { sentAt: clock.now(), answer: resolve })

      if (!this.ended && allow(size)) {
        const frame = new Writer(size)
        Challenge.body.write(frame, { token })
        ;(session ?? keyring.sending).send(route, Challenge.code, [frame.zeros(size - DATA_OVERHEAD - frame.length).finish()])
      }

      result = await within(clock, WAITS[attempt] * timeout, promise)
    }

    tokens.forEach(token => this.tokens.delete(token))

    return result ?? undefined
  }
}
