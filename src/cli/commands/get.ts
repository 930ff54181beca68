import { isUtf8 } from 'node:buffer'
import { NotFoundError } from '@libp2p/interface'
import { optional } from '../../base/index.ts'
import { checkKey } from '../../kademlia/internal.ts'
import { MAX_CONTACTS } from '../../wire/index.ts'
import { defineCommand } from '../command.ts'
import { UsageError } from '../errors.ts'
import { toggle, whole } from '../flags.ts'
import { otherFormOf } from '../key-forms.ts'
import { NODE_FLAGS, PRESET_FLAG, peer } from '../node-flags.ts'
import { reportOutages, visit } from '../session.ts'
import { escapeBytes } from '../text.ts'
import type { Entry } from '../../kademlia/interface.ts'
import type { Output } from '../output.ts'

const FLAGS = {
  watch: toggle('Stay, and print the values again after each change'),
  publisher: { value: 'PEER', help: 'Only this publisher\'s values', rule: optional(peer) },
  'first-claim': toggle('Only the values of the first publisher that used --unique'),
  quorum: { value: 'N', help: 'End once this many of the closest nodes have answered; by default all 10', rule: optional(whole(1, 1, MAX_CONTACTS)) },
  ...PRESET_FLAG,
  ...NODE_FLAGS
}

function toFields ({ value, publisher, version, expires }: Entry): object {
  const encoding = isUtf8(value) ? 'utf8' : 'base64'

  return { value: Buffer.from(value).toString(encoding), encoding, publisher: publisher?.toString(), version, expires }
}

function describeMiss (key: string): string {
  return `found no value under ${JSON.stringify(key)}${otherFormOf(key)}`
}

/**
 * In text, an empty line ends each state
 */
async function showStates (key: string, states: AsyncIterable<Entry[]>, output: Output): Promise<void> {
  for await (const entries of states) {
    if (entries.length === 0 && !output.json) {
      output.note({ event: 'empty' }, describeMiss(key))
    }

    await output.result({ key, values: entries.map(toFields) }, [...entries.map(({ value }) => escapeBytes(value)), ''])
  }
}

export const command = defineCommand({
  operands: ['KEY'],
  description: 'Fetches the values under KEY, newest first. A single value goes to a pipe or a file as its exact bytes. On a terminal, or if there are several, each takes one line, with control characters escaped. Exits with 1 if there is none. With --watch it prints them again at each change, with an empty line after each state, until SIGINT or SIGTERM.',
  flags: FLAGS,
  examples: [
    'tesseras get greeting --bootstrap 127.0.0.1:4000',
    'tesseras get notes --bootstrap 127.0.0.1:4000 > notes.txt',
    'tesseras get greeting --watch --json --bootstrap 127.0.0.1:4000'
  ],

  async run (call) {
    const { flags: { watch, publisher, quorum, 'first-claim': firstClaim }, operands: [key], output, signal } = call
    checkKey(key)

    if (watch && quorum != null) {
      throw new UsageError('--quorum does not go with --watch, which hears all the closest nodes')
    }

    await visit(call, async node => {
      const { kademlia } = node.services

      if (watch) {
        reportOutages(node, output)
        await showStates(key, kademlia.watch(key, { publisher, firstClaim, signal }), output)
        return
      }

      const entries = await kademlia.get(key, { publisher, quorum, firstClaim, signal })

      if (entries.length === 0) {
        throw new NotFoundError(describeMiss(key))
      }

      if (entries.length === 1 && !output.json && !process.stdout.isTTY) {
        await output.write(entries[0].value)
        return
      }

      for (const entry of entries) {
        await output.result({ key, ...toFields(entry) }, escapeBytes(entry.value))
      }
    })
  }
})
