// Loaded before a node starts, to grant its sockets no more than Linux does by default, or than SOCKET_BUFFER says.
// net.core.rmem_max is the whole machine's, so the request is cut here instead.
import { Socket } from 'node:dgram'
import { loadAddon } from '../../src/platform/native/addons.ts'

const LIMIT = Number(process.env.SOCKET_BUFFER ?? 212_992)

const { addon = {} } = loadAddon('socket')
const { open } = addon

for (const name of ['setRecvBufferSize', 'setSendBufferSize']) {
  const set = Socket.prototype[name]

  Socket.prototype[name] = function (size) { set.call(this, Math.min(size, LIMIT)) }
}

addon.open = (host, port, size, ...callbacks) => open(host, port, Math.min(size, LIMIT), ...callbacks)
