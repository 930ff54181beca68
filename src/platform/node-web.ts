import { ListenError, asError } from '../base/index.ts'
import type { Web } from './web.ts'

/**
 * A bundle in ESM cannot hold a package that requires Node's own modules
 */
function unloadable (cause: unknown): string {
  return `web connections need the package ws, which did not load (${asError(cause).message.split('\n')[0]}); a bundle must leave it in node_modules, as esbuild does with --external:ws`
}

/**
 * TLS, HTTP and WebSocket load at their first use, which for most nodes never comes
 */
export const systemWeb: Web = {
  obstacle: ({ scheme }) => scheme === 'ws' || scheme === 'wss' ? undefined : 'only browsers dial WebRTC; use the node\'s address that has /ws',

  async dial (address, events, signal) {
    const { dialWebSocket } = await import('./websocket/dial.ts').catch((cause: unknown) => { throw new Error(unloadable(cause), { cause }) })

    return dialWebSocket(address, events, signal)
  },

  async listen (settings, owner) {
    const { openWebPort } = await import('./web-port/port.ts').catch((cause: unknown) => { throw new ListenError(unloadable(cause), { cause }) })

    return openWebPort(settings, owner)
  }
}
