import { join } from 'node:path'
import { defaultLogger } from '@libp2p/logger'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { DataDirStore } from '../../node/data-dir.ts'
import { loadKeyFile, readKeyFile } from '../../node/key-file.ts'
import { defineCommand } from '../command.ts'
import { toggle } from '../flags.ts'
import { NODE_FLAGS } from '../node-flags.ts'
import { PUBLISHER_FLAGS, publisherKeyFile } from '../publisher.ts'
import type { Output } from '../output.ts'
import type { PrivateKey } from '@libp2p/interface'

const FLAGS = {
  'data-dir': { ...NODE_FLAGS['data-dir'], help: 'Print the ID of the node that uses this folder' },
  'as-publisher': toggle('Print the ID under which put signs, even with --data-dir'),
  'publisher-key': { ...PUBLISHER_FLAGS['publisher-key'], help: 'The file of the key that put signs with' }
}

/**
 * A running node has the folder locked, so it is opened only to make the key
 */
async function identityIn (folder: string, output: Output): Promise<PrivateKey> {
  const key = await readKeyFile(join(folder, 'identity'))

  if (key != null) {
    return key
  }

  output.note({ event: 'created' }, `${folder} has no identity yet, so this one is new`)

  const store = await DataDirStore.open(folder, { sync: false, logger: defaultLogger() })

  return store.identity().finally(async () => store.close())
}

export const command = defineCommand({
  operands: [],
  description: 'Prints the peer ID of the node that uses --data-dir, which others give to connect, ping or --allow. Without a folder a node has a new ID each run, so it prints your ID as a publisher, which others give to get --publisher. A missing key is made. It sends nothing.',
  flags: FLAGS,
  examples: ['tesseras id --data-dir ./node', 'tesseras id --as-publisher'],

  async run ({ flags, output }) {
    const { 'data-dir': folder, 'as-publisher': asPublisher } = flags

    if (folder != null && !asPublisher) {
      const peerId = peerIdFromPrivateKey(await identityIn(folder, output)).toString()

      await output.result({ peerId }, peerId)
      return
    }

    const publisher = peerIdFromPrivateKey(await loadKeyFile(publisherKeyFile(flags))).toString()

    if (!asPublisher && !output.json) {
      output.note({ event: 'publisher' }, 'this is your ID as a publisher; a node has a lasting ID only with --data-dir')
    }

    await output.result({ publisher }, publisher)
  }
})
