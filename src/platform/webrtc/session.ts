import { MAX_WEB_PACKET } from '../../wire/index.ts'
import { stunSuccess } from './stun.ts'
import type { Clock, Counters, Timer } from '../../base/index.ts'
import type { UdpSender, WebConnection, WebConnectionEvents, WebPortOwner } from '../web.ts'

/**
 * A client that has sent no check for this long has gone, and wants no more packets (RFC 7675, 5.1)
 */
const CONSENT_TIMEOUT = 30_000

// the first byte of a DTLS record is in this range (RFC 7983, 7)
const FIRST_DTLS_TYPE = 20
const LAST_DTLS_TYPE = 63
const DTLS_HANDSHAKE = 22

export interface DataChannelEvents {
  /**
   * It can take DTLS records now. This may come more than once.
   */
  onReady(): void

  /**
   * A DTLS record for the client
   */
  onRecord(record: Uint8Array): void
  onOpen(): void
  onMessage(message: Uint8Array | string): void
  onClose(reason: Error): void
}

/**
 * Our end of one client's DTLS, SCTP and data channel
 */
export interface DataChannelEnd {
  receive(record: Uint8Array): void

  /**
   * False if the packet was dropped
   */
  send(packet: Uint8Array): boolean

  /**
   * Records may come until it resolves
   */
  close(): Promise<void>
}

export type OpenDataChannel = (events: DataChannelEvents) => DataChannelEnd

/**
 * What carries one client's STUN and DTLS
 */
export interface IcePath extends UdpSender {
  readonly scheme: 'webrtc' | 'webrtc-tcp'
}

/**
 * A client's place under the web port's caps
 */
export interface IceSlot {
  /**
   * The handshake is done, so its time limit is off
   */
  established(): void
  release(): void
}

export type WebRtcCounters = Counters<'limited' | 'challenged' | 'refused' | 'malformed' | 'opened' | 'dropped'>

export interface IceSessionInit {
  clock: Clock
  counters: WebRtcCounters
  accept: WebPortOwner['accept']
  openDataChannel: OpenDataChannel
  path: IcePath
  slot: IceSlot
  username: string
  password: string

  /**
   * `closed` resolves when the last record has been sent
   */
  onEnd(reason: Error, closed: Promise<void>): void
}

/**
 * One client, from its first check at an address that it has proved
 */
export class IceSession implements WebConnection {
  readonly scheme: IcePath['scheme']
  readonly username: string
  private readonly init: IceSessionInit
  private readonly channel: DataChannelEnd
  private events?: WebConnectionEvents
  private consent?: Timer

  /**
   * The answer to a check starts the client's DTLS, so it waits until we can take that
   */
  private unanswered?: Buffer
  private ready = false
  private greeted = false
  private ended = false

  constructor (init: IceSessionInit) {
    this.init = init
    this.scheme = init.path.scheme
    this.username = init.username
    this.channel = init.openDataChannel({
      onReady: () => {
        this.ready = true
        this.answer()
      },
      onRecord: record => { init.path.send(record) },
      onOpen: () => { this.open() },
      onMessage: message => { this.deliver(message) },
      onClose: reason => { this.end(reason) }
    })
  }

  handleCheck (transaction: Buffer): void {
    if (this.ended) {
      return
    }

    this.consent?.cancel()
    this.consent = this.init.clock.after(CONSENT_TIMEOUT, () => { this.end(new Error('the client has gone silent')) })
    this.unanswered = transaction
    this.answer()
  }

  /**
   * False if it is not DTLS
   */
  handleRecord (record: Uint8Array): boolean {
    if (!(record[0] >= FIRST_DTLS_TYPE && record[0] <= LAST_DTLS_TYPE)) {
      return false
    }

    this.greeted ||= record[0] === DTLS_HANDSHAKE

    if (this.greeted) {
      this.channel.receive(record)
    } else {
      this.end(new Error('the client is still in a connection from before our restart'))
    }

    return true
  }

  send (packet: Uint8Array): void {
    if (!this.ended && !this.channel.send(packet)) {
      this.init.counters.dropped++
    }
  }

  close (): void {
    this.events = undefined
    this.end(new Error('we closed it'))
  }

  end (reason: Error): void {
    if (!this.ended) {
      this.ended = true
      this.consent?.cancel()
      this.init.onEnd(reason, this.channel.close())
      this.events?.onClose(reason)
    }
  }

  private answer (): void {
    const { path, password } = this.init

    if (this.ready && !this.ended && this.unanswered != null) {
      path.send(stunSuccess(this.unanswered, path.address, password))
      this.unanswered = undefined
    }
  }

  private open (): void {
    const { slot, counters, accept, path } = this.init

    if (!this.ended && this.events == null) {
      counters.opened++
      slot.established()
      this.events = accept(this, path.address.host)
    }
  }

  private deliver (message: Uint8Array | string): void {
    // the two events come by separate queues, so a message may be first
    this.open()

    if (typeof message === 'string' || message.length > MAX_WEB_PACKET) {
      this.init.counters.malformed++
      this.end(new Error('the client sent a message that is no packet'))
    } else if (!this.ended) {
      this.events?.onPacket(message)
    }
  }
}
