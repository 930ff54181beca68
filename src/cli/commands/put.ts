import { addAbortSignal } from 'node:stream'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { invalid, object, optional, sleep } from '../../base/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { ValueTooLargeError } from '../../kademlia/index.ts'
import { checkKademliaOptions, checkKey } from '../../kademlia/internal.ts'
import { loadKeyFile } from '../../node/key-file.ts'
import { overPresets } from '../../presets.ts'
import { defineCommand } from '../command.ts'
import { endedBySignal } from '../errors.ts'
import { duration, toggle } from '../flags.ts'
import { NODE_FLAGS, PRESET_FLAG } from '../node-flags.ts'
import { PUBLISHER_FLAGS, checkWipe, describeWrite, publisherKeyFile } from '../publisher.ts'
import { nodeInit, reportOutages, requireNetwork, visit } from '../session.ts'
import { openStdin } from '../stdin.ts'
import { formatDuration } from '../text.ts'
import type { TesserasNode } from '../../node/create-node.ts'
import type { Call } from '../command.ts'

const KEPT_CHECK_INTERVAL = 500

const FLAGS = {
  ttl: { value: 'TIME', help: 'How long the value lives, such as 90s, 10m or 7d; by default 5m', rule: optional(duration) },
  unique: toggle('Replace your earlier values under this key'),
  keep: toggle('Stay, and renew the value until SIGINT or SIGTERM'),
  ...PRESET_FLAG,
  ...PUBLISHER_FLAGS,
  ...NODE_FLAGS
}

/**
 * It stops at the first chunk past the limit, since stdin may have no end
 */
async function readStdin ({ output, signal }: Pick<Call, 'output' | 'signal'>, limit: number): Promise<Uint8Array> {
  const chunks: Buffer[] = []
  let length = 0

  if (process.stdin.isTTY) {
    output.note({ event: 'reading' }, 'type the value, and end it with Ctrl-D')
  }

  for await (const chunk of addAbortSignal(signal, openStdin()) as AsyncIterable<Buffer>) {
    chunks.push(chunk)
    length += chunk.length

    if (length > limit) {
      break
    }
  }

  return Buffer.concat(chunks)
}

/**
 * The node renews by itself. It stops, with a warning, when it learns that the value was deleted or replaced elsewhere.
 */
async function keepRenewing (node: TesserasNode, { output, signal }: Pick<Call, 'output' | 'signal'>): Promise<never> {
  const countKept = (): number => node.services.udpEndpoint.getStats().records.kept
  const kept = Math.max(countKept(), 1)

  reportOutages(node, output)
  output.note({ event: 'keeping' }, 'renewing it until Ctrl-C')

  while (countKept() >= kept) {
    await sleep(endpointOf(node.services).clock, KEPT_CHECK_INTERVAL, signal)
  }

  throw new Error('stopped renewing, since a kept value was deleted or replaced')
}

export const command = defineCommand({
  operands: ['KEY', '[VALUE]'],
  description: 'Stores VALUE, or else all of stdin, on the nodes closest to KEY. Values are public. A key holds many values, so a second put adds one unless it has --unique.',
  flags: FLAGS,
  examples: [
    'tesseras put greeting hello --bootstrap 127.0.0.1:4000',
    'tesseras put notes --ttl 1h --unique --bootstrap 127.0.0.1:4000 < notes.txt'
  ],

  async run (call) {
    const { flags, operands: [key], output, signal } = call
    const { maxValueSize, maxTtl, ttl: defaultTtl } = checkKademliaOptions(overPresets(flags.preset ?? [], 'kademlia', optional(object())(nodeInit(call, 'visitor').kademlia, 'kademlia')))
    const { ttl = defaultTtl, unique, keep } = flags
    const wipeV0 = checkWipe(flags)
    checkKey(key)

    if (ttl > maxTtl) {
      throw invalid('--ttl', `at most ${formatDuration(maxTtl)}`, formatDuration(ttl))
    }

    requireNetwork(call)

    if (call.operands[1] === '-' && !process.stdin.isTTY) {
      output.warn(new Error('the value is the one character "-"; to store stdin, leave VALUE out'))
    }

    const value = call.operands.length > 1 ? Buffer.from(call.operands[1]) : await readStdin(call, maxValueSize)

    if (value.length > maxValueSize) {
      throw new ValueTooLargeError(`the value is over the limit of ${maxValueSize} bytes${flags.preset?.includes('pastebin') === true ? '' : '; a network that runs with --preset pastebin takes 1 MiB'}`)
    }

    const publisherKey = await loadKeyFile(publisherKeyFile(flags))

    await visit(call, async node => {
      const result = await node.services.kademlia.put(key, value, { ttl, unique, keep, publisherKey, wipeV0, signal })
      const line = result.replicas === 0 ? 'sent, but no node is known to hold it' : `stored for ${formatDuration(ttl)}, ${describeWrite(result)}`

      await output.result({ key, ...result, publisher: peerIdFromPrivateKey(publisherKey).toString(), ttl }, line)

      if (keep) {
        await keepRenewing(node, call).catch(endedBySignal)
      }
    })
  }
})
