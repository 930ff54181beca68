import { once } from 'node:events'
import { request } from 'node:http'
import { isIP } from 'node:net'
import { unescape } from 'node:querystring'
import { unlessThrown } from '../../base/index.ts'
import { formatAddress, scopeOf, sharePrefix } from '../../wire/index.ts'
import type { Address } from '../../wire/index.ts'
import type { IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'

export interface HttpProxy extends Address {
  /**
   * Whether the connection to the proxy itself has TLS
   */
  readonly secure: boolean

  /**
   * `USER:PASSWORD`, which must get into no log or error
   */
  readonly credentials?: string
}

const withoutBrackets = (host: string): string => host.replace(/^\[(.*)\]$/, '$1')

function isLoopback (host: string): boolean {
  return isIP(host) === 0 ? /(^|\.)localhost\.?$/.test(host) : scopeOf(host) === 'loopback'
}

/**
 * An entry of NO_PROXY is `*`, a domain, an IP address or a CIDR range, and may have a port
 */
function covers (entry: string, { host, port }: Address): boolean {
  const [, pattern = entry, onlyPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? []
  const [base, bits = 128] = withoutBrackets(pattern).split('/')

  if (Number(onlyPort) !== port) {
    return false
  }

  if (isIP(host) !== 0) {
    return base === '*' || (isIP(base) !== 0 && Number(bits) >= 0 && sharePrefix(base, host, Number(bits)))
  }

  return base === '*' || `.${host.replace(/\.$/, '')}`.endsWith(`.${base.replace(/^\*?\.|\.$/g, '')}`)
}

/**
 * The HTTP proxy that the environment names for this address. As in curl, the lower-case variable wins.
 */
export function httpProxyFor (target: Address, env: NodeJS.ProcessEnv): HttpProxy | undefined {
  const read = (name: string): string => [env[name.toLowerCase()], env[name]].find(value => value != null && value !== '')?.trim() ?? ''
  const text = read('HTTPS_PROXY')
  const host = target.host.toLowerCase()

  if (text === '' || isLoopback(host) || read('NO_PROXY').toLowerCase().split(/[\s,]+/).some(entry => covers(entry, { host, port: target.port }))) {
    return undefined
  }

  const url = unlessThrown(() => new URL(text.includes('://') ? text : `http://${text}`))

  // with a bare / ? or # in a password, the part before it would pass for the host and the port
  if (url == null || !['http:', 'https:'].includes(url.protocol) || `${url.pathname}${url.search}${url.hash}`.includes('@')) {
    throw new Error('HTTPS_PROXY must have the form http://HOST:PORT or http://USER:PASSWORD@HOST:PORT (or https://), with any special character in the password percent-encoded')
  }

  const secure = url.protocol === 'https:'
  const usualPort = secure ? 443 : 80

  return {
    host: withoutBrackets(url.hostname),
    port: url.port === '' ? usualPort : Number(url.port),
    secure,
    credentials: url.username + url.password === '' ? undefined : unescape(`${url.username}:${url.password}`)
  }
}

function explain (status: number, { credentials }: HttpProxy, target: Address): string {
  if (status === 401 || status === 407) {
    return credentials == null ? 'wants a user name and a password; put them in HTTPS_PROXY, as http://USER:PASSWORD@HOST:PORT' : 'refused the user name and password in HTTPS_PROXY'
  }

  return status >= 500 ? `could not connect to ${formatAddress(target)}` : `does not allow connections to ${formatAddress(target)}`
}

/**
 * Turns a connection to the proxy into one to `target` (RFC 9110, 9.3.6). Errors quote nothing that the proxy wrote but its status code.
 */
export async function openTunnel (socket: Socket, proxy: HttpProxy, target: Address, signal: AbortSignal): Promise<void> {
  const path = formatAddress(target)
  const authorization = proxy.credentials == null ? {} : { 'Proxy-Authorization': `Basic ${Buffer.from(proxy.credentials).toString('base64')}` }
  const asking = request({ method: 'CONNECT', path, headers: { Host: path, Connection: 'keep-alive', ...authorization }, createConnection: () => socket })
  const subject = `the HTTP proxy at ${formatAddress(proxy)}`

  // the caller destroys the socket when it gives up, which fails the request once more
  asking.on('error', () => {}).end()

  const [{ statusCode = 0 }] = await once(asking, 'connect', { signal }).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`${subject} ${error.code?.startsWith('HPE_') === true ? 'gave an answer that is not HTTP' : 'closed the connection without an answer'}; check HTTPS_PROXY`)
  }) as [IncomingMessage]

  if (statusCode < 200 || statusCode > 299) {
    throw new Error(`${subject} answered ${statusCode}: it ${explain(statusCode, proxy, target)}`)
  }
}
