import { checkUserPort } from '../../rdp/internal.ts'
import { defineCommand } from '../command.ts'
import { NODE_FLAGS, target } from '../node-flags.ts'
import { PIPE_FLAGS, pipe } from '../pipe/pipe.ts'
import { visit } from '../session.ts'
import { openStdin } from '../stdin.ts'

export const command = defineCommand({
  operands: ['PEER'],
  description: 'Finds PEER by its ID, across NATs, and joins stdin and stdout to its "tesseras listen" over an encrypted stream. It ends when both sides have ended. PEER may also be an address that ends in /p2p/ID.',
  flags: { ...PIPE_FLAGS, ...NODE_FLAGS },
  examples: ['tesseras connect 12D3KooW… --bootstrap 127.0.0.1:4000 < photos.tar'],

  async run (call) {
    const { flags: { 'rdp-port': port }, output, signal } = call
    const { peer, addresses } = target(call.operands[0])
    const stdin = openStdin()
    checkUserPort(port)

    await visit(call, async node => {
      const stream = await node.services.rdp.connect(peer, port, { addresses, signal })
      const path = node.services.udpEndpoint.getPath(peer)?.type

      if (output.json || process.stderr.isTTY) {
        output.note({ event: 'connected', peerId: peer.toString(), path }, `connected to ${peer.toString()}`)
      }

      await pipe(node, stream, peer, stdin, call)
    }, addresses)
  }
})
