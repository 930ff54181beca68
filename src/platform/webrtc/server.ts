import { RecentMap, TokenBucket } from '../../base/index.ts'
import { formatAddress } from '../../wire/index.ts'
import { ICE_PREFIX } from '../webrtc-sdp.ts'
import { AddressProofs } from './address-proofs.ts'
import { FrameReader, toFrame } from './framing.ts'
import { IceSession } from './session.ts'
import { StunType, isStun, readStun, stunForbidden, stunRequest } from './stun.ts'
import type { IcePath, IceSlot, OpenDataChannel, WebRtcCounters } from './session.ts'
import type { StunMessage } from './stun.ts'
import type { Clock } from '../../base/index.ts'
import type { Address } from '../../wire/index.ts'
import type { UdpSender, WebPortOwner } from '../web.ts'
import type { Duplex } from 'node:stream'

const MAX_ENDED = 4096

/**
 * STUN over UDP from all who are not yet clients. Their addresses may be forged, so a limit for each would be none.
 */
const STRANGER_RATE = { perSecond: 2000, burst: 2000 }

/**
 * With this many bytes waiting for a TCP client to read them, further packets are dropped
 */
const MAX_BUFFERED = 256 * 1024

/**
 * What follows the prefix: the client's password, and its user name fragment (RFC 8839, 5.4)
 */
const CLIENT_CREDENTIALS = /^([a-z\d+/]{22,245}):([a-z\d+/]{4,256})$/i

export interface WebRtcServerComponents {
  owner: Pick<WebPortOwner, 'log' | 'stats' | 'accept'>
  clock: Clock
  openDataChannel: OpenDataChannel

  /**
   * A place for a client over UDP, unless a cap is reached. `evict` is called if its handshake takes too long.
   */
  admit(host: string, evict: () => void): IceSlot | undefined
}

/**
 * A client's connectivity check, whose signature is right
 */
interface IceCheck {
  transaction: Buffer
  username: string

  /**
   * Ours, which is also our user name fragment
   */
  password: string
  client: { ufrag: string, password: string }
}

function toCheck (message?: StunMessage): IceCheck | undefined {
  if (message?.type !== StunType.request || !message.username.startsWith(ICE_PREFIX)) {
    return undefined
  }

  const { transaction, username } = message
  const [, password, ufrag] = CLIENT_CREDENTIALS.exec(username.slice(ICE_PREFIX.length)) ?? []

  return password != null && message.isSignedWith(ICE_PREFIX + password) ? { transaction, username, password: ICE_PREFIX + password, client: { ufrag, password } } : undefined
}

/**
 * The ICE of a web port, over UDP and TCP. A client has one path for good: it dials again if it loses that.
 */
export class WebRtcServer {
  private readonly components: WebRtcServerComponents
  private readonly counters: WebRtcCounters
  private readonly proofs: AddressProofs
  private readonly strangers: TokenBucket
  private readonly byUsername = new Map<string, IceSession>()
  private readonly byUdpAddress = new Map<string, IceSession>()

  /**
   * The user names of sessions that are over. To answer their checks would tell the client that all is well.
   */
  private readonly ended = new RecentMap<string, true>(MAX_ENDED)
  private readonly closing = new Set<Promise<void>>()
  private closed = false

  constructor (components: WebRtcServerComponents) {
    this.components = components
    this.proofs = new AddressProofs(components.clock)
    this.strangers = new TokenBucket(STRANGER_RATE, components.clock.now())
    this.counters = components.owner.stats.counters('webrtc', 'WebRTC at the web port', ['limited', 'challenged', 'refused', 'malformed', 'opened', 'dropped'])
  }

  /**
   * False if the packet is not WebRTC's
   */
  handleUdp (packet: Uint8Array, from: UdpSender): boolean {
    const session = this.byUdpAddress.size === 0 ? undefined : this.byUdpAddress.get(formatAddress(from.address))

    if (!isStun(packet)) {
      return session?.handleRecord(packet) ?? false
    }

    if (session == null && !this.strangers.take(this.components.clock.now())) {
      this.counters.limited++

      return true
    }

    const message = readStun(packet)
    const check = toCheck(message)

    if (message?.type === StunType.success) {
      this.proofs.handleAnswer(message.transaction, from.address)
    } else if (check == null) {
      this.counters.malformed++
    } else if (session?.username === check.username) {
      session.handleCheck(check.transaction)
    } else if (session != null || !this.isNew(check)) {
      this.refuse(check, from)
    } else if (this.proofs.has(from.address)) {
      this.openUdp(check, from)
    } else {
      this.counters.challenged++
      from.send(stunRequest(this.proofs.challenge(from.address), `${check.client.ufrag}:${check.password}`, check.client.password))
    }

    return true
  }

  /**
   * Takes over a connection, whose handshake has proved its address. The caller frees its place when it closes.
   */
  handleTcp (socket: Duplex, address: Address, established: () => void): void {
    const reader = new FrameReader()
    const path: IcePath = { scheme: 'webrtc-tcp', address, send: packet => { this.write(socket, packet) } }
    let session: IceSession | undefined

    const handle = (packet: Uint8Array): boolean => {
      if (!isStun(packet)) {
        return session?.handleRecord(packet) ?? false
      }

      const check = toCheck(readStun(packet))

      if (session == null && check != null && this.isNew(check)) {
        session = this.open(check, path, { established, release: () => { socket.destroy() } })
      }

      if (check != null && session?.username === check.username) {
        session.handleCheck(check.transaction)
      } else if (check != null) {
        this.refuse(check, path)
      }

      // a client may also send indications, to keep the path alive
      return session != null || check != null
    }

    socket.on('error', () => {})
    socket.on('close', () => { session?.end(new Error('the TCP connection closed')) })
    socket.on('end', () => { socket.destroy() })
    socket.on('data', (chunk: Buffer) => {
      if (!socket.destroyed && reader.read(chunk)?.every(handle) !== true) {
        this.counters.malformed++
        this.components.owner.log('%a sent what is not ICE-TCP', address)
        socket.destroy()
      }
    })
    socket.resume()
  }

  async close (): Promise<void> {
    this.closed = true
    this.byUsername.forEach(session => { session.close() })
    await Promise.all(this.closing)
  }

  private isNew ({ username }: IceCheck): boolean {
    return !this.closed && !this.byUsername.has(username) && this.ended.get(username) == null
  }

  private refuse ({ transaction, password }: IceCheck, to: UdpSender): void {
    this.counters.refused++
    to.send(stunForbidden(transaction, password))
  }

  private write (socket: Duplex, packet: Uint8Array): void {
    if (socket.writable && socket.writableLength < MAX_BUFFERED) {
      socket.write(toFrame(packet))
    } else {
      this.counters.dropped++
    }
  }

  private openUdp (check: IceCheck, from: UdpSender): void {
    const { address } = from
    const key = formatAddress(address)
    const slot = this.components.admit(address.host, () => { this.byUsername.get(check.username)?.end(new Error('its handshake took too long')) })

    if (slot == null) {
      this.refuse(check, from)

      return
    }

    const session = this.open(check, { scheme: 'webrtc', address, send: packet => { from.send(packet) } }, {
      established: () => { slot.established() },
      release: () => {
        this.byUdpAddress.delete(key)
        slot.release()
      }
    })

    this.byUdpAddress.set(key, session)
    session.handleCheck(check.transaction)
  }

  private open ({ username, password }: IceCheck, path: IcePath, slot: IceSlot): IceSession {
    const { owner, clock, openDataChannel } = this.components
    const onEnd = (reason: Error, closed: Promise<void>): void => {
      owner.log('WebRTC with %a has ended: %s', path.address, reason.message)
      this.byUsername.delete(username)
      this.ended.set(username, true)

      // the place is held as long as the sockets are, so that the caps count those too
      const released: Promise<void> = closed.then(() => {
        this.closing.delete(released)
        slot.release()
      })
      this.closing.add(released)
    }
    const session = new IceSession({ clock, counters: this.counters, accept: owner.accept, openDataChannel, path, slot, username, password, onEnd })

    owner.log('%a begins %s', path.address, path.scheme)
    this.byUsername.set(username, session)

    return session
  }
}
