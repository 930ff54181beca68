// Loaded before a command, to grant its sockets no more than Linux does by default
import { Socket } from 'node:dgram'

const { setRecvBufferSize } = Socket.prototype

Socket.prototype.setRecvBufferSize = function (size) {
  setRecvBufferSize.call(this, Math.min(size, 212_992))
}
