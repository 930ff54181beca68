import { isIP } from 'node:net'
import { raceSignal } from 'race-signal'
import { bytesOrText, invalid, optional } from '../../base/index.ts'
import { choosePlatform } from '../../platform/default.ts'
import { systemNetwork } from '../../platform/node.ts'
import { familyOf, formatAddress, parseAddress, scopeOf } from '../../wire/index.ts'
import { defineCommand } from '../command.ts'
import { EXIT_FAILURE } from '../errors.ts'
import { GROUPS, probe } from '../interop/probe.ts'
import { NODE_FLAGS } from '../node-flags.ts'
import { plural } from '../text.ts'
import type { Address, NamedAddress } from '../../wire/index.ts'
import type { CheckStatus } from '../interop/outcome.ts'

const NAME_WIDTH = Math.max(...Object.values(GROUPS).flat().map(({ name }) => name.length))

async function resolve ({ host: name, port, family }: NamedAddress, signal: AbortSignal): Promise<Address> {
  const hosts = isIP(name) === 0 ? await raceSignal(systemNetwork.resolve(name).catch(() => []), signal) : [name]
  const host = hosts.find(host => familyOf(host) === (family ?? 4)) ?? (family == null ? hosts.at(0) : undefined)

  if (host == null) {
    throw new Error(`${name} does not resolve`)
  }

  if (port === 0 || scopeOf(host) === 'unusable') {
    throw invalid('ADDR', 'the address and port of one host', formatAddress({ host, port }))
  }

  return { host, port }
}

export const command = defineCommand({
  operands: ['ADDR'],
  description: 'Checks how the node at ADDR speaks the wire protocol: v0 first, then the extensions if it has them. It stores a few short-lived values there. The exit code is 1 if a check fails; the known faults of tesseras-dht 0.1.0 are named, and do not count.',
  flags: { 'network-key': NODE_FLAGS['network-key'] },
  examples: ['tesseras interop 127.0.0.1:4000', 'tesseras interop 127.0.0.1:4000 --json'],
  async run ({ flags, operands, options, output, signal }) {
    const named = parseAddress(operands[0], 'ADDR')
    const address = await resolve(named, signal)
    let heading = ''
    let extensions = false

    const results = await probe({
      platform: choosePlatform(),
      address,
      id: named.id,
      networkKey: optional(bytesOrText)(flags['network-key'] ?? options.udpEndpoint?.networkKey ?? options.networkKey, 'networkKey'),
      signal,
      async onPeer (peer) {
        extensions = peer.extensions
        await output.result({ event: 'peer', address: formatAddress(address), ...peer }, `${formatAddress(address)} is ${peer.id}`)
      },
      async onResult (result) {
        const { group, check, status, detail } = result
        const absent = group !== 'v0' && !extensions

        if (group !== heading) {
          heading = group
          await output.print(['', absent ? `${group}: skipped, since ${detail}` : group])
        }

        await output.result({ event: 'check', ...result }, absent ? [] : `  ${(status === 'fail' ? 'FAIL' : status).padEnd(5)}  ${check.padEnd(NAME_WIDTH)}  ${detail}`)
      }
    })

    const [passed, failed, faults, skipped] = (['pass', 'fail', 'fault', 'skip'] satisfies CheckStatus[]).map(wanted => results.filter(({ status }) => status === wanted).length)

    await output.result({ event: 'summary', passed, failed, faults, skipped }, ['', `${passed} passed, ${failed} failed, ${plural(faults, 'known fault')}, ${skipped} skipped`])

    return failed === 0 ? 0 : EXIT_FAILURE
  }
})
