import { execFile } from 'node:child_process'
import { readFile } from 'node:fs/promises'
import { isIPv4 } from 'node:net'
import { endianness } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'

const COMMAND_TIMEOUT = 3_000

interface DefaultRoute {
  readonly gateway: string
  readonly metric: number
}

function rowsOf (text: string): string[][] {
  return text.split('\n').map(line => line.trim().split(/\s+/))
}

/**
 * A default route with no gateway, as into a tunnel, leaves no router to ask
 */
function gatewayOf (routes: DefaultRoute[]): string | undefined {
  const [best] = routes.sort((a, b) => a.metric - b.metric)

  return best != null && isIPv4(best.gateway) && best.gateway !== '0.0.0.0' ? best.gateway : undefined
}

/**
 * From /proc/net/route, which has addresses in hex and in the machine's byte order
 */
export function linuxGateway (table: string): string | undefined {
  return gatewayOf(rowsOf(table).filter(row => row[1] === '00000000' && row[7] === '00000000').map(row => {
    const bytes = Buffer.from(row[2], 'hex')

    return { gateway: (endianness() === 'LE' ? bytes.reverse() : bytes).join('.'), metric: Number(row[6]) }
  }))
}

/**
 * From `route -n get default`, on macOS and the BSDs
 */
export function bsdGateway (output: string): string | undefined {
  return gatewayOf(rowsOf(output).filter(([name]) => name === 'gateway:').map(([, gateway = '']) => ({ gateway, metric: 0 })))
}

/**
 * From `route print -4`, whose headings are in the user's language. Only active routes have five columns.
 */
export function windowsGateway (output: string): string | undefined {
  return gatewayOf(rowsOf(output).filter(row => row.length === 5 && row[0] === '0.0.0.0' && row[1] === '0.0.0.0').map(row => ({ gateway: row[2], metric: Number(row[4]) })))
}

async function outputOf (program: string, ...args: string[]): Promise<string> {
  return (await promisify(execFile)(program, args, { timeout: COMMAND_TIMEOUT, windowsHide: true })).stdout
}

/**
 * Node has no call for this, so each system is asked in its own way
 */
export async function defaultGateway (): Promise<string | undefined> {
  switch (process.platform) {
    case 'linux':
    case 'android':
      return linuxGateway(await readFile('/proc/net/route', 'ascii'))
    case 'win32':
      return windowsGateway(await outputOf(join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', 'route.exe'), 'print', '-4', '0.0.0.0'))
    default:
      return bsdGateway(await outputOf('/sbin/route', '-n', 'get', 'default'))
  }
}
