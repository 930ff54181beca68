import { asError, optional, sleep, withDefault } from '../../base/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { toNodeId } from '../../wire/index.ts'
import { CARRIER_NAMES } from '../carrier.ts'
import { defineCommand } from '../command.ts'
import { duration, whole } from '../flags.ts'
import { NODE_FLAGS, target } from '../node-flags.ts'
import { hostAndPort, visit } from '../session.ts'
import type { PeerPath } from '../../endpoint/interface.ts'
import type { Output } from '../output.ts'

const FLAGS = {
  count: { value: 'N', short: 'c', help: 'Stop after this many; by default at Ctrl-C', rule: optional(whole(1)) },
  interval: { value: 'TIME', help: 'The time between pings; by default 1s', rule: withDefault(duration, '1s') },
  ...NODE_FLAGS
}

async function show ({ type, carrier, rtt, address, proxy }: PeerPath, seq: number, output: Output): Promise<void> {
  await output.result(
    { path: type, carrier, rtt: Number(rtt.toFixed(3)), seq, address: address.toString(), proxy: proxy?.toString() },
    `${type} ${rtt.toFixed(2)} ms ${proxy == null ? `from ${hostAndPort(address)}` : `through ${proxy.toString()}`}${carrier === 'udp' ? '' : ` over ${CARRIER_NAMES[carrier]}`}`
  )
}

export const command = defineCommand({
  operands: ['PEER'],
  description: 'Finds PEER by its ID, and prints the path and the round trip once a second. A path often starts relayed and turns direct. PEER may also be an address that ends in /p2p/ID. Exits with 1 if the peer cannot be reached at the start.',
  flags: FLAGS,
  examples: ['tesseras ping 12D3KooW… --count 3 --bootstrap 127.0.0.1:4000'],

  async run (call) {
    const { flags: { count = Infinity, interval }, output, signal } = call
    const { peer, addresses } = target(call.operands[0])

    await visit(call, async node => {
      const endpoint = endpointOf(node.services)
      const { clock } = endpoint
      const id = toNodeId(peer)
      const hints = await endpoint.resolveHints(id, addresses, { signal })
      let sentAt = 0

      const ping = async (): Promise<PeerPath> => {
        sentAt = clock.now()
        await endpoint.channels.connect(id, { hints, signal })

        return node.services.udpEndpoint.ping(peer, { signal })
      }

      await show(await ping(), 1, output)

      for (let seq = 2; seq <= count; seq++) {
        const outcome = await sleep(clock, Math.max(0, sentAt + interval - clock.now()), signal).then(ping).catch(asError)

        // Ctrl-C is the usual way to end, and no failure
        if (signal.aborted) {
          return
        }

        if (outcome instanceof Error) {
          output.warn(outcome)
        } else {
          await show(outcome, seq, output)
        }
      }
    }, addresses)
  }
})
