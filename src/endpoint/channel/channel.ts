import { Alarm, abortable } from '../../base/clock.ts'
import { sameAddress } from '../../wire/address.ts'
import { Challenge, ChallengeReply, Close, DATA_OVERHEAD, MAX_FRAME_LENGTH, Piece } from '../../wire/channel.ts'
import { decode, encode } from '../../wire/codec.ts'
import { BASE_PACKET_SIZE } from '../../wire/message.ts'
import { RequestTimeoutError } from '../errors.ts'
import { Challenger } from './challenger.ts'
import { Keyring } from './keyring.ts'
import { Path, Paths } from './paths.ts'
import { lengthOf } from './session.ts'
import type { Established } from './initiator.ts'
import type { Pieces } from './pieces.ts'
import type { SessionTable } from './session-table.ts'
import type { Session, SessionReceiver } from './session.ts'
import type { Address } from '../../wire/address.ts'
import type { NodeId } from '../../wire/id.ts'
import type { AmplificationLimit } from '../amplification.ts'
import type { Context } from '../context.ts'
import type { Channel, HoldOptions, Route } from '../interface.ts'
import type { AbortOptions } from '@libp2p/interface'

/**
 * Inside the 30 s after which the most forgetful NATs drop a mapping
 */
export const KEEP_ALIVE = 20_000
export const IDLE_TIMEOUT = 120_000

const MIN_PATIENCE = 500
const MAX_ROUTES_ON_TRIAL = 8

export interface ChannelHost {
  readonly context: Context
  readonly sessions: SessionTable
  readonly amplification: AmplificationLimit
  readonly pieces: Pieces

  /**
   * Takes a frame that is not the channel's own business. `proven` is false if it came by a route that is no path yet.
   */
  deliver(code: number, frame: Uint8Array, channel: PeerChannel, route: Route, proven: boolean): void
  rekey(channel: PeerChannel): void
  pathChanged(channel: PeerChannel): void
  pathLost(channel: PeerChannel): void
  moved(observed: Address): void
  closed(channel: PeerChannel): void
}

/**
 * Joins one peer's keys to its paths, and notices when the path in use stops answering
 */
export class PeerChannel implements Channel, SessionReceiver {
  readonly peer: NodeId
  readonly paths: Paths
  closed = false
  private readonly host: ChannelHost
  private readonly keyring: Keyring
  private readonly challenger: Challenger
  private readonly alarm: Alarm
  private holds: Array<Required<HoldOptions>> = []
  private readonly trials = new Map<string, Promise<number | undefined>>()

  /**
   * When we first sent something since we last heard from the path in use
   */
  private waitingSince = Infinity
  private checking = false
  private probing = false

  constructor (host: ChannelHost, { peer, session, route, rtt, initiator, observed }: Established) {
    const { clock } = host.context
    this.host = host
    this.peer = peer
    this.paths = new Paths(new Path(route, rtt, clock.now()))
    this.paths.active.observed = observed
    this.challenger = new Challenger(host.context)
    this.keyring = new Keyring(host.sessions, session)
    this.keyring.use(session, initiator, clock.now())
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
    return (this.path.relayed ? this.path.route.maxPacketSize() : this.path.mtu.size) - DATA_OVERHEAD
  }

  get held (): boolean {
    return this.holds.length > 0
  }

  get wantsRepair (): boolean {
    return this.holds.some(hold => hold.repair)
  }

  send (code: number, parts: Uint8Array[]): void {
    const length = lengthOf(parts)

    if (this.closed || length > MAX_FRAME_LENGTH) {
      return
    }

    const now = this.now()

    if (length <= this.maxFrameLength) {
      this.sendOn(this.path.route, code, parts)
    } else {
      this.host.pieces.split(code, parts, this.maxFrameLength).forEach(piece => { this.sendOn(this.path.route, Piece.code, [piece]) })
    }

    if (this.waitingSince === Infinity) {
      this.waitingSince = now
      this.schedule()
    }

    // only traffic that fills its packets has use for larger ones
    if (length > BASE_PACKET_SIZE - 2 * DATA_OVERHEAD && !this.probing && !this.path.relayed && this.path.mtu.isDue(now)) {
      void this.searchMtu(this.path)
    }
  }

  /**
   * For an answer, which goes back the way its question came and awaits nothing
   */
  sendOn (route: Route, code: number, parts: Uint8Array[]): void {
    if (!this.closed) {
      this.keyring.sending.send(route, code, parts)
    }
  }

  hold ({ keepAlive = KEEP_ALIVE, repair = true }: HoldOptions = {}): () => void {
    const hold = { keepAlive, repair }
    this.holds.push(hold)
    this.schedule()

    return () => {
      this.holds = this.holds.filter(other => other !== hold)
      this.schedule()
    }
  }

  stalled (): void {
    this.path.mtu.fallBack(this.now())
    void this.check()
  }

  async ping (options: AbortOptions = {}): Promise<number> {
    const rtt = await abortable(this.check(), options.signal)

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
      void this.challenger.challenge(route, { rtt, session: () => session, allow: () => !this.closed })
    } else {
      this.keyring.use(session, initiator, this.now())
    }

    if (!resumes && route.key !== this.path.route.key) {
      // the peer knows no other path to us
      this.paths.lost = true
    }

    if (!this.confirm(route, rtt, !initiator, observed) && !resumes) {
      this.host.pathChanged(this)
    }
  }

  /**
   * Challenges a route, makes it a path if it passes, and returns its round
   * trip. `unsolicited` means that a packet from there is our only reason to.
   */
  async tryRoute (route: Route, unsolicited = false): Promise<number | undefined> {
    let trial = this.trials.get(route.key)

    if (trial == null && !this.closed && this.trials.size < MAX_ROUTES_ON_TRIAL) {
      trial = this.runTrial(route, unsolicited)
      this.trials.set(route.key, trial)
    }

    return trial
  }

  receive (plaintext: Uint8Array, route: Route, session: Session): void {
    const now = this.now()
    const path = this.paths.find(route)
    this.keyring.heardOn(session, now)

    if (path == null) {
      this.host.amplification.received(route.address, DATA_OVERHEAD + plaintext.length - 1)
    } else {
      path.heardAt = now
    }

    if (path === this.path && !this.paths.lost) {
      this.waitingSince = Infinity
    }

    this.dispatch(plaintext, route, path != null)

    if (path == null || this.paths.lost) {
      void this.tryRoute(route, path == null)
    } else if (path !== this.path && now - this.path.heardAt > this.patience()) {
      // the peer has left the path that we use, and may know something that we don't
      void this.check()
    }

    if (this.keyring.claimRekey(now)) {
      this.host.rekey(this)
    }
  }

  close (tellPeer: boolean): void {
    if (this.closed) {
      return
    }

    if (tellPeer) {
      this.sendOn(this.path.route, Close.code, [])
    }

    this.closed = true
    this.alarm.clear()
    this.challenger.cancel()
    this.keyring.clear()
    this.paths.clear()
    this.host.closed(this)
  }

  private dispatch (plaintext: Uint8Array, route: Route, proven: boolean): void {
    const code = plaintext[0]
    const frame = plaintext.subarray(1)

    if (code === Challenge.code) {
      const reply = encode(ChallengeReply.body, { ...decode(Challenge.body, frame), observed: route.via == null ? route.address : undefined })

      if (proven || this.host.amplification.spend(route.address, DATA_OVERHEAD + reply.length)) {
        this.sendOn(route, ChallengeReply.code, [reply])
      }
    } else if (code === ChallengeReply.code) {
      const { token, observed } = decode(ChallengeReply.body, frame)
      this.challenger.handleReply(token, observed)
    } else if (code === Close.code) {
      this.close(false)
    } else if (code === Piece.code) {
      const whole = this.host.pieces.join(this.peer, frame)

      if (whole != null) {
        this.host.deliver(whole[0], whole.subarray(1), this, route, proven)
      }
    } else {
      this.host.deliver(code, frame, this, route, proven)
    }
  }

  private async runTrial (route: Route, unsolicited: boolean): Promise<number | undefined> {
    const release = route.retain?.()
    const result = await this.challenger.challenge(route, {
      rtt: this.path.rtt,
      session: () => this.keyring.sending,
      allow: size => !this.closed && (!unsolicited || this.host.amplification.spend(route.address, size))
    })

    this.trials.delete(route.key)

    if (result != null && !this.closed) {
      this.confirm(route, result.rtt, unsolicited, result.observed)
    }

    release?.()

    return result?.rtt
  }

  private confirm (route: Route, rtt: number, followsPeer: boolean, observed?: Address): boolean {
    const changed = this.paths.confirm(route, rtt, this.now(), followsPeer)
    const path = this.paths.find(route) ?? this.path
    const before = path.observed
    path.observed = path.relayed ? undefined : observed ?? before

    if (path === this.path) {
      this.waitingSince = Infinity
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

    const rtt = await this.tryRoute(path.route)
    this.checking = false

    if (!this.closed && !this.paths.lost && path === this.path && rtt == null && path.heardAt <= startedAt) {
      this.paths.lost = true
      this.paths.standbyRoutes.forEach(route => { void this.tryRoute(route) })
      this.host.pathLost(this)
    }

    this.schedule()

    return rtt
  }

  private async searchMtu ({ route, mtu, rtt }: Path): Promise<void> {
    const ceiling = route.maxPacketSize()
    const inUse = (): boolean => !this.closed && !this.paths.lost && this.path.route === route
    this.probing = true

    for (let size = mtu.next(this.now(), ceiling); size != null && inUse(); size = mtu.next(this.now(), ceiling)) {
      if (await this.challenger.challenge(route, { rtt, size, session: () => this.keyring.sending, allow: inUse }) == null) {
        mtu.failed(size, this.now())
      } else {
        mtu.passed(size, this.now())
      }
    }

    this.probing = false
  }

  private tick (): void {
    const now = this.now()
    this.paths.prune(now)
    this.keyring.prune(now)

    if (now >= this.closesAt()) {
      this.close(false)
    } else if (now >= this.checksAt()) {
      void this.check()
    }

    this.schedule()
  }

  private schedule (): void {
    if (!this.closed) {
      this.alarm.set(Math.min(this.closesAt(), this.checksAt()))
    }
  }

  private closesAt (): number {
    return this.held ? Infinity : this.path.heardAt + IDLE_TIMEOUT
  }

  private checksAt (): number {
    if (this.checking || this.paths.lost) {
      return Infinity
    }

    const keepAlive = this.holds.reduce((shortest, hold) => Math.min(shortest, hold.keepAlive), Infinity)

    return Math.min(this.waitingSince + this.patience(), this.path.heardAt + keepAlive)
  }

  private patience (): number {
    return Math.max(MIN_PATIENCE, 3 * this.path.rtt)
  }

  private now (): number {
    return this.host.context.clock.now()
  }
}
