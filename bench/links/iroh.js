// Only for dials: its binding passes bytes as arrays of numbers, which is no way to measure a stream
import iroh from '@number0/iroh'
import { timeEcho } from '../harness/echo.js'

const ALPN = [...Buffer.from('/bench/echo/1.0.0')]

// With no relay and no discovery, it knows of no other host
async function bind (ip) {
  const builder = iroh.Endpoint.builder()

  builder.applyMinimal()
  builder.relayMode(iroh.RelayMode.disabled())
  builder.alpns([ALPN])
  builder.bindAddr(`${ip}:0`)

  return builder.bind()
}

async function echo (incoming) {
  const connection = await (await incoming.accept()).connect()
  const { send, recv } = await connection.acceptBi()

  await send.writeAll(await recv.readExact(1))

  // the connection would close if it were collected
  await connection.closed()
  connection.close(0n, [])
}

async function serve (endpoint) {
  for (let incoming = await endpoint.acceptNext(); incoming != null; incoming = await endpoint.acceptNext()) {
    echo(incoming)
  }
}

export default {
  async createNode ({ ip }) {
    const endpoint = await bind(ip)

    return { endpoint, stop: async () => endpoint.close() }
  },

  async receive ({ ip }) {
    const endpoint = await bind(ip)

    serve(endpoint)

    return { id: endpoint.id().toString(), socket: endpoint.boundSockets().find(socket => socket.startsWith(`${ip}:`)) }
  },

  async firstByte ({ endpoint }, { id, socket }) {
    const target = new iroh.EndpointAddr(iroh.EndpointId.fromString(id), null, [socket])

    return timeEcho(async byte => {
      const connection = await endpoint.connect(target, ALPN)
      const { send, recv } = await connection.openBi()

      await send.writeAll([...byte])

      return recv.readExact(1)
    })
  }
}
