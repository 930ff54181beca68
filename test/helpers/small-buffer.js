// Loaded before a node starts, to grant its sockets no more than Linux does by default.
// net.core.rmem_max is the whole machine's, so the request is cut here instead.
import { Socket } from 'node:dgram'
import { loadAddon } from '../../src/platform/native/addons.ts'

export const limit = { bytes: 212_992 }

const { setRecvBufferSize } = Socket.prototype
const { addon = {} } = loadAddon('socket')
const { open } = addon

Socket.prototype.setRecvBufferSize = function (size) {
  setRecvBufferSize.call(this, Math.min(size, limit.bytes))
}

addon.open = (host, port, size, ...callbacks) => open(host, port, Math.min(size, limit.bytes), ...callbacks)
