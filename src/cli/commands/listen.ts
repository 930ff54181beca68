import { raceSignal } from 'race-signal'
import { PeerUnreachableError } from '../../endpoint/index.ts'
import { createNode } from '../../node/create-node.ts'
import { checkUserPort } from '../../rdp/internal.ts'
import { defineCommand } from '../command.ts'
import { NODE_FLAGS, each, peer } from '../node-flags.ts'
import { PIPE_FLAGS, pipe } from '../pipe/pipe.ts'
import { checkJoined, hasBootstrap, nodeInit, readyEvent, reportOutages, withNode } from '../session.ts'
import { openStdin } from '../stdin.ts'
import type { TesserasNode } from '../../node/create-node.ts'
import type { RDPStream } from '../../rdp/interface.ts'
import type { NodeCall } from '../session.ts'
import type { PeerId } from '@libp2p/interface'

const FLAGS = {
  allow: { value: 'PEER', help: 'Take only this peer; by default the first that comes', repeatable: true, rule: each(peer) },
  ...PIPE_FLAGS,
  ...NODE_FLAGS
}

async function checkReachable (node: TesserasNode, call: NodeCall): Promise<void> {
  await checkJoined(node, call)

  if (node.services.dtun.getRendezvous().length === 0) {
    throw new PeerUnreachableError('not-registered', 'no node took our registration, so nobody could find us; try tesseras doctor')
  }
}

export const command = defineCommand({
  operands: [],
  description: 'Prints this node\'s ID on stderr once it can be reached by it, waits for one "tesseras connect", and joins that peer to stdin and stdout over an encrypted stream. It ends when both sides have ended. Without --bootstrap it is a network\'s first node.',
  flags: FLAGS,
  examples: ['tesseras listen --bootstrap 127.0.0.1:4000 > photos.tar'],

  async run (call) {
    const { flags: { allow, 'rdp-port': port }, output, signal } = call
    const joins = hasBootstrap(call)
    const stdin = openStdin()
    checkUserPort(port)

    await withNode(call, createNode(nodeInit(call, joins ? 'guest' : 'server')), async node => {
      const caller = Promise.withResolvers<{ stream: RDPStream, from: PeerId }>()

      const listener = await node.services.rdp.listen(port, (stream, from) => {
        if (allow?.some(allowed => allowed.equals(from)) === false) {
          output.note({ event: 'refused', peerId: from.toString() }, `refused ${from.toString()}, which --allow does not name`)
          stream.abort(new Error('not allowed'))
        } else {
          listener.close()
          caller.resolve({ stream, from })
        }
      })

      if (joins) {
        await checkReachable(node, call)
      }

      const ready = readyEvent(node)
      output.note(ready, joins ? `ready as ${ready.peerId}` : [`ready as ${ready.peerId}, a first node; connect to one of`, ...ready.addresses.map(address => `  ${address}`)])
      reportOutages(node, output)

      const { stream, from } = await raceSignal(caller.promise, signal)
      output.note({ event: 'connected', peerId: from.toString(), path: node.services.udpEndpoint.getPath(from)?.type }, `connected to ${from.toString()}`)
      await pipe(node, stream, from, stdin, call)
    })
  }
})
