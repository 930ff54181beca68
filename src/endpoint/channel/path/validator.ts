import { Challenger } from './challenger.ts'
import type { ChallengeResult } from './challenger.ts'
import type { Path, Paths } from './paths.ts'
import type { Address } from '../../../wire/address.ts'
import type { Context } from '../../context.ts'
import type { AmplificationLimit } from '../../guard/amplification.ts'
import type { Keyring } from '../handshake/keyring.ts'
import type { Session } from '../handshake/session.ts'
import type { Route } from '../interface.ts'

const MAX_ROUTES_ON_TRIAL = 8

export interface PathValidatorComponents {
  readonly context: Context
  readonly amplification: AmplificationLimit
  readonly paths: Paths
  readonly keyring: Keyring
  passed(route: Route, result: ChallengeResult, unsolicited: boolean): void
}

/**
 * All that one channel asks by challenge: whether a route delivers, how large a packet it takes, and whether new keys work
 */
export class PathValidator {
  private readonly parts: PathValidatorComponents
  private readonly challenger: Challenger
  private readonly running = new Map<string, Promise<number | undefined>>()
  private probing = false
  private ended = false

  constructor (parts: PathValidatorComponents) {
    this.parts = parts
    this.challenger = new Challenger(parts.context)
  }

  /**
   * Returns the route's round trip, if it passes. `unsolicited` means that a packet from there is our only reason to try it.
   */
  async tryRoute (route: Route, unsolicited: boolean): Promise<number | undefined> {
    let trial = this.running.get(route.key)

    // the path in use always gets its turn, or packets from elsewhere could have it declared lost
    if (trial == null && !this.ended && (this.running.size < MAX_ROUTES_ON_TRIAL || route.key === this.parts.paths.active.route.key)) {
      trial = this.run(route, unsolicited)
      this.running.set(route.key, trial)
    }

    return trial
  }

  /**
   * Makes the peer use a session that we do not send on yet
   */
  trySession (session: Session, route: Route, rtt: number): void {
    void this.challenger.challenge(route, { rtt, session: () => session, allow: () => !this.ended })
  }

  probeMtu (now: number): void {
    const { active } = this.parts.paths

    if (!this.probing && !active.relayed && active.mtu.isDue(now)) {
      void this.discoverMtu(active)
    }
  }

  handleReply (token: number, observed?: Address): void {
    this.challenger.handleReply(token, observed)
  }

  end (): void {
    this.ended = true
    this.challenger.cancel()
  }

  private async run (route: Route, unsolicited: boolean): Promise<number | undefined> {
    const { amplification, paths, keyring } = this.parts
    const release = route.retain?.()
    const result = await this.challenger.challenge(route, {
      rtt: paths.active.rtt,
      session: () => keyring.sending,
      allow: size => !this.ended && (!unsolicited || amplification.spend(route.address, size))
    })

    this.running.delete(route.key)

    if (result != null && !this.ended) {
      this.parts.passed(route, result, unsolicited)
    }

    release?.()

    return result?.rtt
  }

  private async discoverMtu ({ route, mtu, rtt }: Path): Promise<void> {
    const { context: { clock }, paths, keyring } = this.parts
    const ceiling = route.maxPacketSize()
    const inUse = (): boolean => !this.ended && !paths.lost && paths.active.route === route
    this.probing = true

    for (let size = mtu.next(clock.now(), ceiling); size != null && inUse(); size = mtu.next(clock.now(), ceiling)) {
      if (await this.challenger.challenge(route, { rtt, size, session: () => keyring.sending, allow: inUse }) == null) {
        mtu.failed(size, clock.now())
      } else {
        mtu.passed(size, clock.now())
      }
    }

    this.probing = false
  }
}
