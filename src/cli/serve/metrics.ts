import { once } from 'node:events'
import { createServer } from 'node:http'
import { ListenError, invalid } from '../../base/index.ts'
import { formatAddress } from '../../wire/index.ts'
import { parseLocalAddress } from '../node-flags.ts'
import type { MetricFamily, Rule } from '../../base/index.ts'
import type { Address } from '../../wire/index.ts'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'

const MAX_CONNECTIONS = 64
const IDLE_TIMEOUT = 10_000

/**
 * A bare port means loopback, so that nobody publishes their metrics by accident
 */
export const metricsAddress: Rule<Address> = (value, name) => {
  try {
    return parseLocalAddress(String(value))
  } catch {
    throw invalid(name, 'HOST:PORT or a port, up to 65535', value)
  }
}

function family (name: string, help: string, type: string, samples: string[]): string[] {
  return [`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`, ...samples.map(sample => `${name}${sample}`)]
}

/**
 * In Prometheus's text format. All names and labels are our own words, so none needs escaping.
 */
function expose (families: MetricFamily[]): string {
  const { user, system } = process.cpuUsage()

  return [
    ...family('tesseras_up', 'Always 1', 'gauge', [' 1']),
    ...families.flatMap(({ name, help, type, values }) => family(name, help, type, Object.entries(values).map(([kind, value]) => `{kind="${kind}"} ${value}`))),
    ...family('process_cpu_seconds_total', 'User and system CPU time', 'counter', [` ${(user + system) / 1e6}`]),
    ...family('process_resident_memory_bytes', 'Resident memory', 'gauge', [` ${process.memoryUsage.rss()}`]),
    ...family('process_start_time_seconds', 'When the process began, since the Unix epoch', 'gauge', [` ${Math.round(performance.timeOrigin / 1000)}`]),
    ''
  ].join('\n')
}

/**
 * Answers `GET /metrics`
 */
export class MetricsServer {
  /**
   * Set once the node has started
   */
  read?: () => MetricFamily[]
  private readonly server = createServer((request, response) => { this.answer(request, response) })

  static async open (address: Address): Promise<MetricsServer> {
    const metrics = new MetricsServer()
    const { server } = metrics

    server.maxConnections = MAX_CONNECTIONS
    server.setTimeout(IDLE_TIMEOUT)

    await once(server.listen(address.port, address.host), 'listening').catch((cause: NodeJS.ErrnoException) => {
      throw new ListenError(`cannot serve metrics on TCP ${formatAddress(address)}: ${cause.code === 'EADDRINUSE' ? 'the port is in use' : cause.message}`, { cause })
    })

    // a connection that cannot be accepted must not end the node
    server.on('error', () => {})

    return metrics
  }

  get url (): string {
    const { address: host, port } = this.server.address() as AddressInfo

    return `http://${formatAddress({ host, port })}/metrics`
  }

  close (): void {
    this.server.close()
    this.server.closeAllConnections()
  }

  private answer ({ method, url = '' }: IncomingMessage, response: ServerResponse): void {
    const plain = { 'content-type': 'text/plain; charset=utf-8' }

    if (url.split('?')[0] !== '/metrics') {
      response.writeHead(404, plain).end('the metrics are at /metrics\n')
    } else if (method !== 'GET' && method !== 'HEAD') {
      response.writeHead(405, { ...plain, allow: 'GET, HEAD' }).end('use GET\n')
    } else if (this.read == null) {
      response.writeHead(503, plain).end('the node is starting\n')
    } else {
      response.writeHead(200, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' }).end(expose(this.read()))
    }
  }
}
