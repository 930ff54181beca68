import type { PeerPath } from '../endpoint/interface.ts'

export const CARRIER_NAMES: Record<PeerPath['carrier'], string> = {
  udp: 'UDP',
  wss: 'WebSocket with TLS',
  ws: 'WebSocket',
  webrtc: 'WebRTC',
  'webrtc-tcp': 'WebRTC on TCP'
}
