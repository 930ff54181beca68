import { optional, sleep } from '../../base/index.ts'
import { HostError } from '../../endpoint/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { createNode } from '../../node/create-node.ts'
import { readKeyFile } from '../../node/key-file.ts'
import { isPortInUse } from '../../platform/bind-failure.ts'
import { PortMappingError } from '../../port-mapping/index.ts'
import { formatAddress, scopeOf } from '../../wire/index.ts'
import { defineCommand } from '../command.ts'
import { smallBuffer } from '../doctor/host-advice.ts'
import { anotherNat } from '../doctor/mapping-advice.ts'
import { UsageError, endedBySignal } from '../errors.ts'
import { duration, toggle } from '../flags.ts'
import { NODE_FLAGS, PRESET_FLAG, onAllAddresses } from '../node-flags.ts'
import { mappingFields } from '../port-mapping.ts'
import { publisherKeyFile } from '../publisher.ts'
import { MetricsServer, metricsAddress } from '../serve/metrics.ts'
import { addStatusGauges, describeStatus, statusOf } from '../serve/status.ts'
import { WEB_FLAGS, webInit } from '../serve/web-flags.ts'
import { addressesOf, nodeInit, readyEvent, reportOutages, withNode } from '../session.ts'
import { foldList, table } from '../text.ts'
import type { CreateNodeInit, TesserasNode } from '../../node/create-node.ts'
import type { Scope } from '../../wire/index.ts'
import type { Call } from '../command.ts'

const DEFAULT_PORT = 4000
const AUDIENCES: Partial<Record<Scope, string>> = { global: 'from anywhere', private: 'from this network', loopback: 'from this machine' }

const FLAGS = {
  ...NODE_FLAGS,
  listen: { ...NODE_FLAGS.listen, help: `The UDP address or port to use; by default port ${DEFAULT_PORT} on all addresses, or a free port if that one is taken` },
  fresh: toggle('Forget the contacts in --data-dir'),
  'sync-writes': toggle('Wait for the disk at each write to --data-dir, so that a power cut loses nothing'),
  ...PRESET_FLAG,
  ...WEB_FLAGS,
  metrics: { value: 'ADDR', help: 'Serve /metrics for Prometheus on this TCP address; a bare port means 127.0.0.1', rule: optional(metricsAddress) },
  'status-interval': { value: 'TIME', help: 'The least time between status lines; by default 2s on a terminal, and otherwise 1m', rule: optional(duration) }
}

/**
 * A second node on the same machine should need no flag either
 */
async function createOnDefaultPort (init: CreateNodeInit): Promise<TesserasNode> {
  return createNode({ ...init, listen: onAllAddresses(DEFAULT_PORT) }).catch(async (error: Error) => {
    if (!isPortInUse(error)) {
      throw error
    }

    return createNode(init)
  })
}

/**
 * A first node has no peer to tell it its address, and so only the router's word
 */
function claimedWay ({ services: { portMapper } }: TesserasNode): string[][] {
  const { routerAddress: host, outsidePort: port, reachable } = portMapper?.getStatus() ?? {}

  return host != null && port != null && reachable == null && scopeOf(host) === 'global' ? [['join from anywhere with', `--bootstrap ${formatAddress({ host, port })}`, '(says the router)']] : []
}

function describeReady (node: TesserasNode, metrics?: string): string[] {
  const ways = addressesOf(node).flatMap(address => {
    const audience = AUDIENCES[scopeOf(address.host)]

    return audience == null ? [] : [[`join ${audience} with`, `--bootstrap ${formatAddress(address)}`]]
  })
  const web = node.services.udpEndpoint.getWebAddresses().map(address => ['join by the web port with', `--bootstrap ${address.toString()}`])

  return [`ready as ${node.peerId.toString()}`, ...table([...claimedWay(node), ...ways, ...web, ...metrics == null ? [] : [['metrics are at', metrics]]], '  ')]
}

async function serve (node: TesserasNode, { flags, output, signal }: Call<typeof FLAGS>, metrics?: MetricsServer): Promise<never> {
  const endpoint = endpointOf(node.services)
  const interval = flags['status-interval'] ?? (process.stdout.isTTY ? 2_000 : 60_000)
  let shown: string | undefined

  // the node must outlive whoever reads its log, and never wait for them
  const log = (fields: object, lines: string | string[]): void => { output.result(fields, lines).catch(() => {}) }

  const showStatus = (): void => {
    const status = statusOf(node)
    const line = describeStatus(status)

    if (line !== shown) {
      shown = line
      log({ event: 'status', ...status }, process.stdout.isTTY ? foldList(line, process.stdout.columns) : line)
    }
  }

  if (metrics != null) {
    addStatusGauges(node)
    metrics.read = () => endpoint.stats.families()
  }

  log({ ...readyEvent(node), metrics: metrics?.url }, describeReady(node, metrics?.url))
  reportOutages(node, output)
  node.services.natDetector.addEventListener('change', showStatus, { signal })
  node.services.portMapper?.addEventListener('change', showStatus, { signal })

  if (flags.listen == null && endpoint.localAddresses().some(({ port }) => port !== DEFAULT_PORT)) {
    output.warn(new Error(`UDP port ${DEFAULT_PORT} is in use, so this node took a free one`))
  }

  // a node that has peers hears of this from their probes
  const mapping = mappingFields(node)
  const natAdvice = mapping != null && mapping.reachable == null && anotherNat(mapping)

  if (natAdvice !== false) {
    output.warn(new PortMappingError(natAdvice))
  }

  if (flags.preset?.includes('busy') === true && flags['data-dir'] == null) {
    output.warn(new Error('without --data-dir this node forgets its ID and its clients, which then take minutes to come back after a restart'))
  }

  const bufferAdvice = smallBuffer(endpoint.udp)

  if (bufferAdvice !== false) {
    output.warn(new HostError(bufferAdvice))
  }

  for (;;) {
    showStatus()
    await sleep(endpoint.clock, interval, signal)
  }
}

export const command = defineCommand({
  operands: [],
  description: 'Runs a node until SIGINT or SIGTERM. If strangers can reach it, it holds records and helps peers through their NATs. Without --bootstrap it starts a new network. It prints what to give to --bootstrap, and then a status line whenever something has changed.',
  flags: FLAGS,
  examples: [
    'tesseras serve',
    'tesseras serve --listen 127.0.0.1:4001 --bootstrap 127.0.0.1:4000',
    'tesseras serve --data-dir ./node --metrics 9464',
    'tesseras serve --data-dir ./node --preset busy',
    'tesseras serve --data-dir ./node --web 0.0.0.0:443'
  ],

  async run (call) {
    const { flags } = call

    if (flags['sync-writes'] && flags['data-dir'] == null) {
      throw new UsageError('--sync-writes needs --data-dir')
    }

    // with it the node goes on renewing what put --keep has left in the folder
    const publisherKey = flags['data-dir'] == null ? undefined : await readKeyFile(publisherKeyFile(flags)).catch((error: Error) => { call.output.warn(error) }) ?? undefined
    const init = { ...nodeInit(call, 'server', webInit(flags, call.options)), publisherKey, fresh: flags.fresh, syncWrites: flags['sync-writes'] }
    const metrics = flags.metrics == null ? undefined : await MetricsServer.open(flags.metrics)

    try {
      await withNode(call, flags.listen == null ? createOnDefaultPort(init) : createNode(init), async node => serve(node, call, metrics)).catch(endedBySignal)
    } finally {
      metrics?.close()
    }
  }
})
