import { ListenError } from '../../base/index.ts'
import { pageWebRtc } from './webrtc.ts'
import { pageWebSocket } from './websocket.ts'
import type { WebScheme } from '../../wire/index.ts'
import type { Web } from '../web.ts'

const DIALERS: Record<WebScheme, Web> = { wss: pageWebSocket, ws: pageWebSocket, webrtc: pageWebRtc, 'webrtc-tcp': pageWebRtc }

export const pageWeb: Web = {
  obstacle: address => DIALERS[address.scheme].obstacle(address),
  dial: async (address, events, signal) => DIALERS[address.scheme].dial(address, events, signal),
  listen: async () => { throw new ListenError('a browser cannot open a web port; leave out web.listen') }
}
