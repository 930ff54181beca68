import { HOUR } from '../helpers/network.ts'

const PORT = 7

export function behind (timeout, kind = 'port-restricted'): object {
  return { nat: { kind, timeout } }
}

export function intervalOf (node): number {
  return node.udpEndpoint.getStats().keep_alive.ipv4Interval
}

export async function addListener (world, where): Promise<any> {
  const node = await world.add(where)
  await node.rdp.listen(PORT, stream => { stream.close().catch(() => {}) })

  return node
}

/**
 * Has a new caller open a stream after each pause, and counts those that failed or had to wait for a keep-alive
 */
export async function missedCalls (world, node, count, pause): Promise<number> {
  let missed = 0

  for (let i = 0; i < count; i++) {
    await world.advance(pause)
    const caller = await world.add({ nat: 'port-restricted' }, { dtun: { register: false } })
    const start = world.network.now
    const connected = await world.run(caller.rdp.connect(node.peerId, PORT)).then(() => true, () => false)
    missed += Number(!connected || world.network.now - start > 1000)
    await world.run(caller.stop())
  }

  return missed
}

/**
 * Sent and received, IP and UDP headers included
 */
export async function bytesPerDay (world, { host }, duration): Promise<number> {
  const before = host.sent.bytes + host.received.bytes
  await world.advance(duration)

  return (host.sent.bytes + host.received.bytes - before) * 24 * HOUR / duration
}
