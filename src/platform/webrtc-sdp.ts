import { MAX_WEB_PACKET, familyOf } from '../wire/index.ts'
import type { Address } from '../wire/index.ts'

/**
 * A web port's ICE user name fragment and password are both this, then the client's own password.
 * So the client's first request tells the server all that an offer would.
 */
export const ICE_PREFIX = 'tesseras+1+'

/**
 * Both ends make the one channel beforehand, so that it costs no round trip
 */
export const CHANNEL_ID = 0

export interface SdpAnswer {
  mid: string

  /**
   * Both the ICE user name fragment and the password
   */
  credential: string
  certHash: Uint8Array

  /**
   * Whether the end that answers begins the DTLS handshake
   */
  setup: 'active' | 'passive'
  transport: 'udp' | 'tcp'
  address: Address
}

/**
 * The session description (RFC 8841) that an ICE-lite end with one candidate would answer with
 */
export function describeAnswer ({ mid, credential, certHash, setup, transport, address: { host, port } }: SdpAnswer): string {
  return [
    'v=0',
    'o=- 0 0 IN IP4 0.0.0.0',
    's=-',
    't=0 0',
    'a=ice-lite',
    `a=group:BUNDLE ${mid}`,
    `m=application ${port} UDP/DTLS/SCTP webrtc-datachannel`,
    `c=IN IP${familyOf(host)} ${host}`,
    `a=mid:${mid}`,
    `a=ice-ufrag:${credential}`,
    `a=ice-pwd:${credential}`,
    `a=fingerprint:sha-256 ${Array.from(certHash, byte => byte.toString(16).padStart(2, '0')).join(':').toUpperCase()}`,
    `a=setup:${setup}`,
    'a=sctp-port:5000',
    `a=max-message-size:${MAX_WEB_PACKET}`,
    `a=candidate:1 1 ${transport} 2130706431 ${host} ${port} typ host${transport === 'tcp' ? ' tcptype passive' : ''}`,
    'a=end-of-candidates',
    ''
  ].join('\r\n')
}
