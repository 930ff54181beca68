// A router that answers PCP and NAT-PMP with noise, and HTTP with the fault that its argument names
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer } from 'node:net'

const IP = '192.168.1.1'
const OK = 'HTTP/1.1 200 OK\r\n'
const FAULTS = {
  endless (socket) {
    socket.on('drain', () => socket.write(Buffer.alloc(1 << 20)))
    socket.write(`${OK}\r\n${' '.repeat(1 << 20)}`)
  },
  headers: socket => socket.end(`${OK}${'Server: broken\r\n'.repeat(1000)}\r\n`),
  garbage: socket => socket.end('\x1b[2J\0\0\0\r\n\r\n'),
  dripping (socket) {
    socket.write(`${OK}\r\n`)
    setInterval(() => socket.write(' '), 200)
  },
  redirect: socket => socket.end(`HTTP/1.1 302 Found\r\nLocation: http://${IP}:5000/elsewhere\r\n\r\n`)
}

function answer (port, reply) {
  const socket = createSocket('udp4').on('message', (_, from) => socket.send(reply, from.port, from.address))

  return socket.bind(port, IP)
}

await Promise.all([
  answer(5351, Buffer.alloc(1400, 0xff)),
  answer(1900, `${OK}ST: urn:schemas-upnp-org:device:InternetGatewayDevice:1\r\nLOCATION: http://${IP}:5000/\r\n\r\n`),
  createServer(socket => socket.on('error', () => {}).once('data', () => FAULTS[process.argv[2]](socket))).listen(5000, IP)
].map(server => once(server, 'listening')))

process.stdout.write('ready\n')
