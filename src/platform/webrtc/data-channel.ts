import { randomBytes } from 'node:crypto'
import { closeSync, openSync } from 'node:fs'
import { devNull } from 'node:os'
import { asError, unlessThrown } from '../../base/index.ts'
import { MAX_WEB_PACKET } from '../../wire/index.ts'
import { createSynchronousSocket } from '../node.ts'
import { CHANNEL_ID, describeAnswer } from '../webrtc-sdp.ts'
import { StunType, isStun, readStun, stunSuccess } from './stun.ts'
import type { DataChannelEnd, DataChannelEvents, OpenDataChannel } from './session.ts'
import type { DataChannel, PeerConnection, RtcConfig, SctpSettings } from 'node-datachannel'
import type { RemoteInfo } from 'node:dgram'

const LOOPBACK = '127.0.0.1'

/**
 * For each client, each way. libdatachannel's own choice is 1 MiB.
 */
const SCTP_BUFFER_SIZE = 256 * 1024

/**
 * How long libdatachannel's threads get to tell the client that we are closing, which they do not report
 */
const LINGER = 100

/**
 * What the library may open for a client, and some for other threads to take meanwhile
 */
const SPARE_DESCRIPTORS = 16

interface NativeLibrary {
  PeerConnection: new (name: string, config: RtcConfig) => PeerConnection
  setSctpSettings(settings: SctpSettings): void
}

export interface DtlsIdentity {
  /**
   * Both as PEM
   */
  cert: string
  key: string
}

/**
 * Throws if file descriptors are running out. The library would abort the process if it could not open its socket.
 */
function checkDescriptors (): void {
  const spare: number[] = []

  try {
    while (spare.length < SPARE_DESCRIPTORS) {
      spare.push(openSync(devNull, 'r'))
    }
  } finally {
    spare.forEach(descriptor => { closeSync(descriptor) })
  }
}

/**
 * One client's DTLS and SCTP, run by libdatachannel.
 *
 * That library takes packets only from a socket of its own, and through its own ICE. So it is bound to loopback,
 * and we play its peer there: it never sees a client's address or STUN, and can send to nobody but us.
 */
class NativeEnd implements DataChannelEnd {
  private readonly events: DataChannelEvents
  private readonly socket = createSynchronousSocket(4)
  private readonly credential = randomBytes(16).toString('hex')
  private peer?: PeerConnection
  private channel?: DataChannel
  private nativePort?: number
  private closed = false

  constructor (library: NativeLibrary, identity: DtlsIdentity, events: DataChannelEvents) {
    this.events = events
    this.socket.on('error', events.onClose)
    this.socket.on('message', (packet, from) => { this.fromNative(packet, from) })

    // later, so that no event comes before the caller has this object
    queueMicrotask(() => {
      try {
        if (!this.closed) {
          this.start(library, identity)
        }
      } catch (error) {
        events.onClose(asError(error))
      }
    })
  }

  receive (record: Uint8Array): void {
    if (this.nativePort != null && !this.closed) {
      this.socket.send(record, this.nativePort, LOOPBACK)
    }
  }

  send (packet: Uint8Array): boolean {
    // it throws if its threads have closed the channel, of which we hear later
    return unlessThrown(() => {
      // this counts only what waits for room in SCTP's buffer
      if (this.channel?.bufferedAmount() !== 0) {
        return false
      }

      this.channel.sendMessageBinary(Buffer.from(packet.buffer, packet.byteOffset, packet.length))

      return true
    }) ?? false
  }

  async close (): Promise<void> {
    this.closed = true
    this.channel?.close()
    this.peer?.close()
    await new Promise(resolve => setTimeout(resolve, LINGER))
    await new Promise<void>(resolve => this.socket.close(resolve))
  }

  private start (library: NativeLibrary, { cert, key }: DtlsIdentity): void {
    const { onReady, onOpen, onMessage, onClose } = this.events
    checkDescriptors()
    this.socket.bind({ address: LOOPBACK, port: 0, exclusive: true })

    const address = { host: LOOPBACK, port: this.socket.address().port }
    const peer = this.peer = new library.PeerConnection('', {
      iceServers: [],
      bindAddress: LOOPBACK,
      certificatePemFile: cert,
      keyPemFile: key,
      disableAutoNegotiation: true,

      // the Noise handshake inside says who the client is
      disableFingerprintVerification: true,

      // it cuts a longer message to this, and the one byte more shows that it did
      maxMessageSize: MAX_WEB_PACKET + 1
    })
    const channel = this.channel = peer.createDataChannel('', { negotiated: true, id: CHANNEL_ID, unordered: true, maxRetransmits: 0 })

    peer.onIceStateChange(state => {
      if (state === 'connected' || state === 'completed') {
        onReady()
      }
    })
    peer.onStateChange(state => {
      if (['disconnected', 'failed', 'closed'].includes(state)) {
        onClose(new Error(`WebRTC's state is ${state}`))
      }
    })
    peer.onDataChannel(other => {
      other.close()
      onClose(new Error('the client opened a second data channel'))
    })
    channel.onOpen(onOpen)
    channel.onClosed(() => { onClose(new Error('the client closed the data channel')) })
    channel.onMessage(message => { onMessage(typeof message === 'string' ? message : new Uint8Array(message)) })

    peer.setLocalDescription('offer')
    peer.setRemoteDescription(describeAnswer({ mid: '0', credential: this.credential, certHash: new Uint8Array(32), setup: 'active', transport: 'udp', address }), 'answer')
  }

  private fromNative (packet: Uint8Array, { address: host, port }: RemoteInfo): void {
    if (isStun(packet)) {
      const message = readStun(packet)

      // any program on this host can send here, but only the library knows the password
      if (message?.type === StunType.request && message.isSignedWith(this.credential)) {
        this.nativePort = port
        this.socket.send(stunSuccess(message.transaction, { host, port }, this.credential), port, LOOPBACK)
      }
    } else if (port === this.nativePort && host === LOOPBACK) {
      this.events.onRecord(packet)
    }
  }
}

/**
 * Rejects if node-datachannel is not installed, or has no binary for this system
 */
export async function loadDataChannels (identity: DtlsIdentity): Promise<OpenDataChannel> {
  // not a literal, so that a bundler does not look for a package that may be missing
  const name = 'node-datachannel'
  const library: NativeLibrary = await import(name)
  library.setSctpSettings({ sendBufferSize: SCTP_BUFFER_SIZE, recvBufferSize: SCTP_BUFFER_SIZE })

  return events => new NativeEnd(library, identity, events)
}
