import { systemNetwork } from '../../src/platform/node.ts'

/**
 * Real sockets on loopback that keep what they get
 */
export class Sockets {
  private readonly open = []

  async bind (host, { port = 0, native = true, make = undefined } = {}): Promise<any> {
    const packets = []
    const errors = []
    let wake
    const events = {
      onPacket: (packet, from, to) => {
        packets.push({ packet, from, to })
        wake?.()
      },
      onError: code => {
        errors.push(code)
        wake?.()
      }
    }
    const socket = await (make?.({ host, port }, events) ?? systemNetwork.bind({ host, port }, events, { native }))
    const event = async (): Promise<void> => new Promise(resolve => { wake = resolve })
    const first = list => async count => {
      while (list.length < count) {
        await event()
      }

      return list.splice(0, count)
    }

    this.open.push(socket)

    return { socket, address: socket.address, errors, take: first(packets), failures: first(errors), close: async () => this.open.splice(this.open.indexOf(socket), 1)[0].close() }
  }

  async close (): Promise<void> {
    await Promise.all(this.open.splice(0).map(async socket => socket.close()))
  }
}

/**
 * Sends as a channel does. Each packet is filled with `byte`.
 */
export function sendReserved (socket, length, byte, to, from?): void {
  socket.send((socket.reserve?.(length) ?? new Uint8Array(length)).fill(byte), to, undefined, from)
}

/**
 * The length of each packet, and the one byte that it is filled with
 */
export function shapes (received): number[][] {
  return received.map(({ packet }) => [packet.length, ...new Set(packet)])
}
