import { isIP } from '@chainsafe/is-ip'
import { raceSignal } from 'race-signal'
import { MAX_WEB_PACKET } from '../../wire/index.ts'
import { CHANNEL_ID, ICE_PREFIX, describeAnswer } from '../webrtc-sdp.ts'
import { pageClock } from './clock.ts'
import type { WebAddress } from '../../wire/index.ts'
import type { Web, WebConnection, WebConnectionEvents } from '../web.ts'

/**
 * With this many bytes waiting to go, further packets are dropped
 */
const MAX_BUFFERED = 256 * 1024

function obstacle ({ host }: WebAddress): string | undefined {
  if (globalThis.RTCPeerConnection == null) {
    return 'there is no WebRTC here, as in a worker, or where the user has turned it off'
  }

  if (!isIP(host)) {
    return 'WebRTC needs an IP address, not a name'
  }
}

/**
 * Leaves the offer as the browser made it, and makes up the answer, which the address determines
 */
async function negotiate (peer: RTCPeerConnection, { scheme, host, port, certHash = new Uint8Array() }: WebAddress): Promise<void> {
  await peer.setLocalDescription()

  const offered = (name: string): string => new RegExp(`^a=${name}:(\\S+)`, 'm').exec(peer.localDescription?.sdp ?? '')?.[1] ?? ''
  const transport = scheme === 'webrtc' ? 'udp' : 'tcp'

  await peer.setRemoteDescription({
    type: 'answer',
    sdp: describeAnswer({ mid: offered('mid'), credential: ICE_PREFIX + offered('ice-pwd'), certHash, setup: 'passive', transport, address: { host, port } })
  })
}

/**
 * If ICE got through, what failed is DTLS
 */
function failure ({ iceConnectionState }: RTCPeerConnection): Error {
  return new Error(iceConnectionState === 'connected' || iceConnectionState === 'completed'
    ? 'the certificate there does not match the certhash in the address; take the address from the node\'s ready line again'
    : 'WebRTC did not connect: nothing listens there, the port is full, or it is blocked')
}

async function dial (address: WebAddress, events: WebConnectionEvents, signal: AbortSignal): Promise<WebConnection> {
  signal.throwIfAborted()

  const peer = new RTCPeerConnection()
  const channel = peer.createDataChannel('', { negotiated: true, id: CHANNEL_ID, ordered: false, maxRetransmits: 0 })
  const close = (): void => {
    peer.onconnectionstatechange = channel.onopen = channel.onmessage = channel.onclose = null
    peer.close()
  }
  const fail = (reason: string): void => {
    close()
    events.onClose(new Error(reason))
  }

  // 'failed' may come half a minute after 'disconnected', and a new dial is quicker than that
  const onLoss = (lost: () => void): void => {
    channel.onclose = lost
    peer.onconnectionstatechange = () => {
      if (peer.connectionState === 'disconnected' || peer.connectionState === 'failed') {
        lost()
      }
    }
  }

  channel.binaryType = 'arraybuffer'

  try {
    await raceSignal(new Promise((resolve, reject) => {
      channel.onopen = resolve
      onLoss(() => { reject(failure(peer)) })
      negotiate(peer, address).catch(reject)
    }), signal)
  } catch (error) {
    close()
    throw error
  }

  onLoss(() => { fail('the data channel closed') })
  channel.onmessage = ({ data }: MessageEvent<unknown>) => {
    if (data instanceof ArrayBuffer && data.byteLength <= MAX_WEB_PACKET) {
      events.onPacket(new Uint8Array(data))
      pageClock.catchUp()
    } else {
      fail('the server sent a message that is no packet')
    }
  }

  return {
    scheme: address.scheme,
    send (packet) {
      if (channel.bufferedAmount >= MAX_BUFFERED) {
        events.onDrop?.()
      } else if (channel.readyState === 'open') {
        channel.send(packet as Uint8Array<ArrayBuffer>)
      }
    },
    close
  }
}

export const pageWebRtc: Web = { obstacle, dial }
