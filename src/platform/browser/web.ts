import { ListenError } from '../../base/index.ts'
import { pageWebSocket } from './websocket.ts'
import type { WebScheme } from '../../wire/index.ts'
import type { Web } from '../web.ts'

const DIALERS: Partial<Record<WebScheme, Web>> = { wss: pageWebSocket, ws: pageWebSocket }

function unknown (scheme: WebScheme): string {
  return `this build cannot dial ${scheme} addresses`
}

export const pageWeb: Web = {
  obstacle: address => DIALERS[address.scheme] == null ? unknown(address.scheme) : DIALERS[address.scheme]?.obstacle(address),
  dial: async (address, events, signal) => DIALERS[address.scheme]?.dial(address, events, signal) ?? Promise.reject(new Error(unknown(address.scheme))),
  listen: async () => { throw new ListenError('a browser cannot open a web port; leave out web.listen') }
}
