import { ListenError, asError } from '../../base/index.ts'
import { systemClock } from '../node.ts'
import { loadDataChannels } from './data-channel.ts'
import { WebRtcServer } from './server.ts'
import { MAX_STUN_SIZE } from './stun.ts'
import type { Address, WebAddress } from '../../wire/index.ts'
import type { WebAdmission } from '../web-port/admission.ts'
import type { Certificate } from '../web-port/certificate.ts'
import type { TcpProtocol } from '../web-port/tcp-listener.ts'
import type { WebPortOwner, WebPortSettings } from '../web.ts'

export interface WebRtcPortComponents {
  owner: WebPortOwner
  admission: WebAdmission
  certificate: Certificate
}

/**
 * The part of a web port that takes data channels
 */
export interface WebRtcPort extends TcpProtocol {
  /**
   * Takes UDP where TCP is bound, and returns the ways in by both
   */
  listen(bound: Address): Promise<WebAddress[]>
  close(): Promise<void>
}

/**
 * What stands in the way is a `ListenError` if the user asked for WebRTC, and otherwise a warning
 */
export async function openWebRtcPort ({ webrtc, tls }: WebPortSettings, { owner, admission, certificate }: WebRtcPortComponents): Promise<WebRtcPort | undefined> {
  const complain = (problem: string, cause: unknown): undefined => {
    const error = new ListenError(problem, { cause })

    if (webrtc === true) {
      throw error
    }

    owner.warn(error)
  }

  // a reverse proxy passes only HTTP
  if (!(webrtc ?? tls !== false)) {
    return undefined
  }

  const openDataChannel = await loadDataChannels(certificate).catch((cause: Error & { code?: string }) => {
    const state = cause.code === 'ERR_MODULE_NOT_FOUND' ? 'is not installed' : `did not load (${cause.message.split('\n')[0]})`

    return complain(`the web port cannot take browsers by WebRTC, because node-datachannel ${state}; run "npm install node-datachannel", or set web.webrtc to false`, cause)
  })

  if (openDataChannel == null) {
    return undefined
  }

  const server = new WebRtcServer({ owner, clock: systemClock, openDataChannel, admit: (host, evict) => admission.admit(host, evict) })

  return {
    // the high byte of the first frame's length
    startsWith: firstByte => firstByte <= MAX_STUN_SIZE >> 8,

    handle ({ socket, address, slot, forwarded }) {
      // no header names the client here, so the reverse proxy counts as one
      if (forwarded && !slot.assign(address.host)) {
        socket.destroy()
      } else {
        server.handleTcp(socket, address, slot.established)
      }
    },

    async listen (bound) {
      const udp = await owner.listenUdp(bound, (packet, from) => server.handleUdp(packet, from))
        .catch((cause: unknown) => complain(`the web port cannot take WebRTC over UDP: ${asError(cause).message}`, cause))

      return [
        ...(udp ?? []).map((address): WebAddress => ({ ...address, scheme: 'webrtc', certHash: certificate.hash })),
        { ...bound, scheme: 'webrtc-tcp', certHash: certificate.hash }
      ]
    },

    close: async () => server.close()
  }
}
