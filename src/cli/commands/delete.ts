import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { checkKey } from '../../kademlia/internal.ts'
import { defineCommand } from '../command.ts'
import { NODE_FLAGS } from '../node-flags.ts'
import { PUBLISHER_FLAG, describeWrite, loadPublisherKey } from '../publisher.ts'
import { requireNetwork, visit } from '../session.ts'

export const command = defineCommand({
  operands: ['KEY'],
  description: 'Removes all the values that you have put under KEY. Those of other publishers stay.',
  flags: { ...PUBLISHER_FLAG, ...NODE_FLAGS },
  examples: ['tesseras delete greeting --bootstrap 127.0.0.1:4000'],

  async run (call) {
    const { flags, operands: [key], output, signal } = call
    checkKey(key)
    requireNetwork(call)

    const publisherKey = await loadPublisherKey(flags)

    await visit(call, async ({ services: { kademlia } }) => {
      const result = await kademlia.delete(key, { publisherKey, signal })

      await output.result({ key, ...result, publisher: peerIdFromPrivateKey(publisherKey).toString() }, `deleted your values, ${describeWrite(result)}`)
    })
  }
})
