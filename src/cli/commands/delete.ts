import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { checkKey } from '../../kademlia/internal.ts'
import { DataDirError } from '../../node/errors.ts'
import { readKeyFile } from '../../node/key-file.ts'
import { defineCommand } from '../command.ts'
import { otherFormOf } from '../key-forms.ts'
import { NODE_FLAGS } from '../node-flags.ts'
import { PUBLISHER_FLAGS, checkWipe, describeWrite, publisherKeyFile } from '../publisher.ts'
import { requireNetwork, visit } from '../session.ts'
import { plural } from '../text.ts'
import type { DeleteResult } from '../../kademlia/interface.ts'

function describeFound ({ removed }: DeleteResult, publisher: string): string {
  if (removed == null) {
    return 'could not count your values'
  }

  return removed === 0 ? `found none of your values (publisher ${publisher})` : `found and deleted ${plural(removed, 'value')}`
}

export const command = defineCommand({
  operands: ['KEY'],
  description: 'Removes all the values that you have put under KEY, and says how many it found. Those of other publishers stay.',
  flags: { ...PUBLISHER_FLAGS, ...NODE_FLAGS },
  examples: ['tesseras delete greeting --bootstrap 127.0.0.1:4000'],

  async run (call) {
    const { flags, operands: [key], output, signal } = call
    const wipeV0 = checkWipe(flags)
    checkKey(key)
    requireNetwork(call)

    const file = publisherKeyFile(flags)
    const publisherKey = await readKeyFile(file)

    // v0 nodes ask for no key, so a wipe needs none
    if (publisherKey == null && (!wipeV0 || flags['publisher-key'] != null)) {
      throw new DataDirError(`nothing was deleted: there is no key file ${file}; give the --publisher-key or --data-dir that the put had`)
    }

    await visit(call, async ({ peerId, services: { kademlia } }) => {
      const result = await kademlia.delete(key, { publisherKey, wipeV0, signal })
      const publisher = (publisherKey == null ? peerId : peerIdFromPrivateKey(publisherKey)).toString()

      await output.result({ key, ...result, publisher }, `${describeFound(result, publisher)}; the ${wipeV0 ? 'wipe' : 'delete'} is ${describeWrite(result)}${result.removed === 0 ? otherFormOf(key) : ''}`)
    })
  }
})
