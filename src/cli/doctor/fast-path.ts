import { loadAddon } from '../../platform/native/addons.ts'
import type { TesserasNode } from '../../node/create-node.ts'
import type { Addons } from '../../platform/native/addons.ts'

export interface AddonFindings {
  used: boolean

  /**
   * Why it is not
   */
  reason?: string
}

export type FastPathFindings = Record<keyof Addons, AddonFindings>

/**
 * What keeps a node from using an addon that loads
 */
const OTHER_REASONS: Record<keyof Addons, string> = {
  socket: 'it needs Linux 5.0 or later',
  cipher: 'the crypto back end is not sodium-native'
}

function examine (name: keyof Addons, used: boolean, wanted: boolean): AddonFindings {
  if (used || !wanted) {
    return { used, reason: used ? undefined : 'udpEndpoint.fastPath is false' }
  }

  const { obstacle = OTHER_REASONS[name], buildable } = loadAddon(name)

  return { used, reason: buildable === true ? `${obstacle}; run "tesseras build-addons"` : obstacle }
}

export function examineFastPath ({ services }: Pick<TesserasNode, 'services'>, wanted = true): FastPathFindings {
  const { nativeSockets, nativeCipher } = services.udpEndpoint.getStats().endpoint

  return { socket: examine('socket', nativeSockets > 0, wanted), cipher: examine('cipher', nativeCipher > 0, wanted) }
}

export function fastPathRows ({ socket, cipher }: FastPathFindings): string[][] {
  if (socket.reason === cipher.reason) {
    return [['Fast path', socket.used ? 'on: the native socket and cipher' : `off, so packets go through node:dgram: ${socket.reason}`]]
  }

  return [
    ['Native socket', socket.used ? 'on' : `off, so packets go through node:dgram: ${socket.reason}`],
    ['Native cipher', cipher.used ? 'on' : `off: ${cipher.reason}`]
  ]
}
