// The ceiling for any UDP transport on node:dgram: full encrypted packets, with no acknowledgements, order or resending
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { setImmediate } from 'node:timers/promises'
import sodium from 'sodium-native'
import { bytesOf } from '../harness/subject.js'

const PACKET = 1472
const NONCE = 12
const TAG = 16
const BURST = 64
const BUFFER = 4 * 1024 * 1024
const key = bytesOf('key', 32)
const plain = bytesOf('packet', PACKET - NONCE - TAG)

async function open (ip) {
  const socket = createSocket({ type: 'udp4', recvBufferSize: BUFFER, sendBufferSize: BUFFER, lookup: (host, _, callback) => callback(null, host, 4) })
  const listening = once(socket, 'listening')

  socket.bind(0, ip)
  await listening

  return socket
}

export default {
  async receive ({ ip }, meter) {
    const socket = await open(ip)
    const opened = Buffer.alloc(plain.length)

    // a wrong tag throws
    socket.on('message', packet => {
      meter.count(sodium.crypto_aead_chacha20poly1305_ietf_decrypt(opened, null, packet.subarray(NONCE), null, packet.subarray(0, NONCE), key))
    })

    return socket.address()
  },

  async send ({ ip }, { address, port }) {
    const socket = await open(ip)

    for (let counter = 1; ; counter++) {
      const packet = Buffer.allocUnsafe(PACKET).fill(0, 0, NONCE)

      packet.writeUInt32LE(counter)
      sodium.crypto_aead_chacha20poly1305_ietf_encrypt(packet.subarray(NONCE), plain, null, null, packet.subarray(0, NONCE), key)
      socket.send(packet, port, address)

      if (counter % BURST === 0) {
        await setImmediate()
      }
    }
  }
}
