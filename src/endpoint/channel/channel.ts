import { raceSignal } from 'race-signal'
import { Alarm, lengthOf } from '../../base/index.ts'
import { Challenge, ChallengeReply, Close, DATA_OVERHEAD, MAX_FRAME_LENGTH, Piece, decode, encode, sameAddress } from '../../wire/index.ts'
import { seenOn } from '../carrier/carriers.ts'
import { RequestTimeoutError } from '../errors.ts'
import { Keyring } from './handshake/keyring.ts'
import { ChannelHolds, patienceWith } from './holds.ts'
import { EarlyCopies } from './path/early-copies.ts'
import { Path, Paths } from './path/paths.ts'
import { PathValidator } from './path/validator.ts'
import type { FrameFragments } from './fragments.ts'
import type { Established } from './handshake/initiator.ts'
import type { SessionTable } from './handshake/session-table.ts'
import type { Session, SessionReceiver } from './handshake/session.ts'
import type { Channel, HoldOptions } from './interface.ts'
import type { Address, NodeId } from '../../wire/index.ts'
import type { Route } from '../carrier/interface.ts'
import type { Context } from '../context.ts'
import type { AmplificationLimit } from '../guard/amplification.ts'
import type { RoundTrips } from '../round-trips.ts'
import type { AbortOptions } from '@libp2p/interface'

/**
 * Enough for libp2p to get from finding a peer to dialling it
 */
const INVITATION_LIFETIME = 100

export interface ChannelHost {
  readonly context: Context
  readonly sessions: SessionTable
  readonly amplification: AmplificationLimit
  readonly roundTrips: RoundTrips
  readonly fragments: FrameFragments

  /**
   * Takes a frame that is not the channel's own business. `proven` is false if it came by a route that is no path yet.
   */
  deliver(code: number, frame: Uint8Array, channel: PeerChannel, route: Route, proven: boolean): void
  keepAliveOn(path: Path): number
  rekey(channel: PeerChannel): void
  holdsChanged(channel: PeerChannel): void
  pathChanged(channel: PeerChannel): void
  pathLost(channel: PeerChannel): void
  moved(observed: Address): void
  closed(channel: PeerChannel, reason: string): void
}

/**
 * Joins one peer's keys to its paths, and notices when the path in use stops answering
 */
export class PeerChannel implements Channel, SessionReceiver {
  readonly peer: NodeId
  readonly paths: Paths
  readonly validator: PathValidator
  readonly holds = new ChannelHolds(path => this.host.keepAliveOn(path))
  closed = false
  private readonly host: ChannelHost
  private readonly keyring: Keyring
  private readonly alarm: Alarm
  private readonly openedAt: number
  private invitation?: number

  /**
   * From the opening of a relayed channel until any path has answered
   */
  private copies?: EarlyCopies
  private checking = false

  constructor (host: ChannelHost, { peer, session, route, rtt, initiator, observed, invitation }: Established) {
    const { context, amplification, roundTrips } = host
    const { clock } = context
    this.host = host
    this.peer = peer
    this.openedAt = clock.now()
    this.invitation = invitation
    this.paths = new Paths(new Path(route, rtt, clock.now()))
    this.paths.active.observed = observed
    this.copies = route.kind === 'relay' ? new EarlyCopies(route) : undefined
    this.keyring = new Keyring(host.sessions, session)
    this.keyring.use(session, initiator, clock.now())
    this.validator = new PathValidator({
      context,
      amplification,
      peer,
      roundTrips,
      paths: this.paths,
      keyring: this.keyring,
      onStart: (route, allow) => {
        if (route.kind === 'udp') {
          this.copies?.add({ send: packet => allow(packet.length) && route.send(packet) })
        }
      },
      onValid: (route, { rtt, observed }, unsolicited) => { this.confirm(route, rtt, unsolicited, observed) }
    })
    this.alarm = new Alarm(clock, () => { this.tick() })
    session.receiver = this
    this.schedule()
  }

  get path (): Path {
    return this.paths.active
  }

  get observed (): Address | undefined {
    return this.path.observed
  }

  get maxFrameLength (): number {
    return this.path.mtu.size - DATA_OVERHEAD
  }

  get lapsed (): boolean {
    return this.holds.hasLapsed(this.path, this.now())
  }

  send (code: number, parts: Uint8Array[]): void {
    const length = lengthOf(parts)

    if (this.closed || length > MAX_FRAME_LENGTH) {
      return
    }

    const now = this.now()

    if (length <= this.maxFrameLength) {
      this.keyring.sending.send(this.copies ?? this.path.route, code, parts)
    } else {
      this.host.fragments.split(code, parts, this.maxFrameLength).forEach(fragment => { this.sendOn(this.path.route, Piece.code, [fragment]) })
    }

    if (this.holds.waitingSince === Infinity) {
      this.holds.waitingSince = now
      this.schedule()
    }

    // only traffic that fills its packets has use for larger ones
    if (length > this.path.mtu.base - 2 * DATA_OVERHEAD) {
      this.validator.probeMtu(now)
    }
  }

  flush (): void {
    this.path.route.flush?.()
  }

  /**
   * For an answer, which goes back the way its question came and awaits nothing
   */
  sendOn (route: Route, code: number, parts: Uint8Array[]): void {
    if (!this.closed) {
      this.keyring.sending.send(route, code, parts)
    }
  }

  takeInvitation (): number | undefined {
    const { invitation } = this
    this.invitation = undefined

    return this.now() - this.openedAt < INVITATION_LIFETIME ? invitation : undefined
  }

  hold (options?: HoldOptions): () => void {
    const release = this.holds.hold(options)
    this.host.holdsChanged(this)
    this.schedule()

    return () => {
      release()
      this.host.holdsChanged(this)
      this.schedule()
    }
  }

  /**
   * Checks the path in use, whatever has come by it so far
   */
  checkIn (delay: number): void {
    this.holds.doubtedAt = this.now() + delay
    this.schedule()
  }

  reportBlackHole (): void {
    this.host.context.log('full packets to %p go unanswered: falling back to the base size', this.peer)
    this.path.mtu.fallBack(this.now())
    void this.check()
  }

  async ping (options: AbortOptions = {}): Promise<number> {
    const rtt = await raceSignal(this.check(), options.signal)

    if (rtt == null) {
      throw new RequestTimeoutError(`${this.peer} did not answer a ping`)
    }

    return rtt
  }

  /**
   * Takes in a further handshake: a rekey, a new route, or a peer that has restarted
   */
  addSession ({ session, route, rtt, initiator, resumes, observed }: Established): void {
    session.receiver = this

    if (initiator && resumes && !this.paths.lost) {
      this.keyring.useOnceConfirmed(session, this.now())
      this.validator.trySession(session, route, rtt)
    } else {
      this.keyring.use(session, initiator, this.now())
    }

    if (!resumes && route.key !== this.path.route.key) {
      // the peer knows no other path to us
      this.paths.lost = true
    }

    if (!this.confirm(route, rtt, !initiator, observed) && !resumes) {
      this.paths.reason = 'the peer began afresh'
      this.host.pathChanged(this)
    }
  }

  receive (plaintext: Uint8Array, route: Route, session: Session): void {
    const now = this.now()
    const path = this.paths.find(route)
    this.keyring.heardOn(session, now)

    if (path == null) {
      this.host.amplification.received(route.address, DATA_OVERHEAD + plaintext.length - 1)
    } else {
      path.heardAt = now
      path.route.follow?.(route)
      this.copies = undefined
    }

    if (path === this.path && !this.paths.lost) {
      this.holds.waitingSince = Infinity
    }

    this.dispatch(plaintext, route, path != null)

    if (path == null || this.paths.lost) {
      void this.validator.validate(route, path == null)
    } else if (path !== this.path && now - this.path.heardAt > patienceWith(this.path)) {
      // the peer has left the path that we use, and may know something that we don't
      void this.check()
    }

    if (this.keyring.claimRekey(now)) {
      this.host.rekey(this)
    }
  }

  close (reason: string, tellPeer = false): void {
    if (this.closed) {
      return
    }

    if (tellPeer) {
      this.sendOn(this.path.route, Close.code, [])
    }

    this.closed = true
    this.alarm.clear()
    this.validator.end()
    this.keyring.clear()
    this.paths.clear()
    this.host.closed(this, reason)
  }

  private dispatch (plaintext: Uint8Array, route: Route, proven: boolean): void {
    const code = plaintext[0]
    const frame = plaintext.subarray(1)

    if (code === Challenge.code) {
      const reply = encode(ChallengeReply.body, { ...decode(Challenge.body, frame), observed: seenOn(route) })

      if (proven || this.host.amplification.spend(route.address, DATA_OVERHEAD + reply.length)) {
        this.sendOn(route, ChallengeReply.code, [reply])
      }
    } else if (code === ChallengeReply.code) {
      const { token, observed } = decode(ChallengeReply.body, frame)
      this.validator.handleReply(token, observed)
    } else if (code === Close.code) {
      this.close('the peer closed it')
    } else if (code === Piece.code) {
      const whole = this.host.fragments.join(this.peer, frame)

      if (whole != null) {
        this.host.deliver(whole[0], whole.subarray(1), this, route, proven)
      }
    } else {
      this.host.deliver(code, frame, this, route, proven)
    }
  }

  private confirm (route: Route, rtt: number, followsPeer: boolean, observed?: Address): boolean {
    const changed = this.paths.confirm(route, rtt, this.now(), followsPeer)
    const path = this.paths.find(route) ?? this.path
    const before = path.observed
    this.copies = undefined
    path.observed = path.kind === 'relay' ? undefined : observed ?? before

    if (path === this.path) {
      this.holds.waitingSince = Infinity
      this.schedule()
    }

    if (changed) {
      this.host.pathChanged(this)
    }

    if (before != null && path.observed != null && !sameAddress(before, path.observed)) {
      this.host.moved(path.observed)
    }

    return changed
  }

  /**
   * Challenges the path in use, and declares it lost if nothing at all comes from it meanwhile
   */
  private async check (): Promise<number | undefined> {
    const { path } = this
    const startedAt = this.now()
    this.checking = true

    const rtt = await this.validator.validate(path.route)
    this.checking = false

    // a check that failed may have begun on the old network, so it does not end the doubt
    if (rtt != null || this.holds.doubtedAt <= startedAt) {
      this.holds.doubtedAt = Infinity
    }

    if (!this.closed && !this.paths.lost && path === this.path && rtt == null && path.heardAt <= startedAt) {
      this.paths.lost = true
      this.paths.standbyRoutes.forEach(route => { void this.validator.validate(route) })
      this.host.pathLost(this)
    }

    this.schedule()

    return rtt
  }

  private tick (): void {
    const now = this.now()
    this.paths.prune(now)

    if (!this.keyring.prune(now)) {
      this.close('its keys have expired, and no handshake got through to replace them')
    } else if (now >= this.holds.closesAt(this.path)) {
      this.close('it was idle')
    } else if (now >= this.checksAt()) {
      void this.check()
    }

    this.schedule()
  }

  schedule (): void {
    if (!this.closed) {
      this.alarm.set(Math.min(this.holds.closesAt(this.path), this.checksAt(), this.keyring.nextExpiry))
    }
  }

  private checksAt (): number {
    return this.checking || this.paths.lost ? Infinity : this.holds.checksAt(this.path)
  }

  private now (): number {
    return this.host.context.clock.now()
  }
}
