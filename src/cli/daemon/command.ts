import { once } from 'node:events'
import { withDefault } from '../../base/index.ts'
import { formatAddress, ipAddress } from '../../wire/address.ts'
import { defineCommand } from '../command.ts'
import { UsageError } from '../errors.ts'
import { text, whole } from '../flags.ts'

const FLAGS = {
  host: { value: 'HOST', help: 'Where to take commands; by default 127.0.0.1', rule: withDefault(text, '127.0.0.1') },
  port: { value: 'PORT', help: 'The TCP port; by default 12080, and 0 picks a free one', rule: whole(12_080, 0, 65_535) },
  bind: { value: 'IP', help: 'The address of the nodes\' UDP sockets; by default 0.0.0.0', rule: withDefault(ipAddress, '0.0.0.0') }
}

export const command = defineCommand<typeof FLAGS>({
  operands: [],
  description: 'Runs many named nodes, with the v0 bridge on, behind the line protocol of tesseras-dht 0.1.0 on TCP. Whoever can connect controls them all.',
  flags: FLAGS,
  examples: ['tesserasd &', 'printf \'new,a,4001\\nput,a,key,value,300\\nget,a,key\\nquit\\n\' | nc 127.0.0.1 12080'],
  async run ({ flags: { host, port, bind }, options, output, signal }) {
    if (options.seed != null) {
      throw new UsageError('one seed cannot serve many nodes; give each its own with set_id')
    }

    // libp2p is slow to load, and --help needs none of it
    const { Daemon } = await import('./daemon.ts')
    const daemon = new Daemon(bind, options)
    const address = formatAddress(await daemon.listen({ host, port }))

    try {
      await output.result({ event: 'ready', address }, `tesserasd listening on ${address}`)

      if (!signal.aborted) {
        await once(signal, 'abort')
      }
    } finally {
      await daemon.close()
    }
  }
})
