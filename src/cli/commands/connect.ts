import { checkUserPort } from '../../rdp/internal.ts'
import { toPeerId } from '../../wire/index.ts'
import { defineCommand } from '../command.ts'
import { NODE_FLAGS, target } from '../node-flags.ts'
import { PIPE_FLAGS, pipe } from '../pipe/pipe.ts'
import { visit } from '../session.ts'
import { callByTicket } from '../share/caller.ts'
import { explainSplitTicket, isMeantAsTicket, readTicket } from '../share/ticket.ts'
import { visitByTicket } from '../share/visit.ts'
import { openStdin, sizeOfStdin } from '../stdin.ts'
import type { TesserasNode } from '../../node/create-node.ts'
import type { FarEnd } from '../pipe/pipe.ts'

export const command = defineCommand({
  operands: ['PEER'],
  explainOperands: explainSplitTicket,
  description: 'Joins stdin and stdout to a "tesseras listen", or to the service of a "tesseras expose", over an encrypted stream and across NATs. It ends when both sides have ended. PEER is the ticket that it printed, or @FILE to read that from a file. For a "listen" it may also be the ID, with --bootstrap, or an address that ends in /p2p/ID.',
  flags: { ...PIPE_FLAGS, ...NODE_FLAGS },
  examples: [
    'tesseras connect tess1… < photos.tar',
    'tesseras connect 12D3KooW… --bootstrap 127.0.0.1:4000 < photos.tar'
  ],

  async run (call) {
    const { flags: { 'rdp-port': port }, operands: [word], output, signal } = call
    const stdin = openStdin()
    checkUserPort(port)

    const converse = async (node: TesserasNode, far: FarEnd): Promise<void> => {
      const peerId = far.peer.toString()

      if (output.json || process.stderr.isTTY) {
        output.note({ event: 'connected', peerId, path: node.services.udpEndpoint.getPath(far.peer)?.type, size: far.size === 0 ? undefined : far.size }, `connected to ${peerId}`)
      }

      await pipe(node, far, stdin, call)
    }

    if (isMeantAsTicket(word)) {
      const ticket = await readTicket(word, output)

      await visitByTicket(call, ticket, async node => converse(node, { peer: toPeerId(ticket.peer), ...await callByTicket(node.services, ticket, { size: sizeOfStdin(), signal }) }))
    } else {
      const { peer, addresses } = target(word)

      await visit(call, async node => converse(node, { peer, stream: await node.services.rdp.connect(peer, port, { addresses, signal }), size: 0 }), addresses)
    }
  }
})
