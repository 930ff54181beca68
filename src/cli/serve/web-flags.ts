import { invalid, object, optional } from '../../base/index.ts'
import { ipAddress, parseWebAddress } from '../../wire/index.ts'
import { UsageError } from '../errors.ts'
import { text, toggle } from '../flags.ts'
import { address, each, eachListener } from '../node-flags.ts'
import type { Rule } from '../../base/index.ts'
import type { CreateNodeInit } from '../../node/create-node.ts'
import type { WebInit } from '../../platform/web.ts'
import type { Flags, Values } from '../flags.ts'

const tcpAddress: Rule<string> = (value, name) => {
  try {
    return address(value, name)
  } catch {
    throw invalid(name, 'HOST:PORT, such as 0.0.0.0:443', value)
  }
}

const webAddress: Rule<string> = (value, name) => {
  parseWebAddress(value, name)

  return String(value)
}

export const WEB_FLAGS = {
  web: { value: 'ADDR', help: 'Open a web port at this HOST:PORT or port, for clients with no UDP and for browsers', repeatable: true, rule: eachListener(tcpAddress) },
  'web-cert': { value: 'FILE', help: 'Its certificate chain as PEM, read again when it changes; by default a self-made one', path: true, rule: optional(text) },
  'web-key': { value: 'FILE', help: 'The private key of --web-cert', path: true, rule: optional(text) },
  'web-plain': toggle('Speak plain HTTP there, behind a reverse proxy that does the TLS'),
  'web-reverse-proxy': { value: 'IP', help: 'Believe the X-Forwarded-For header from this address', repeatable: true, rule: each(ipAddress) },
  'web-announce': { value: 'ADDR', help: 'Give out this web address, such as /dns4/HOST/tcp/443/tls/ws, in place of the node\'s own', repeatable: true, rule: each(webAddress) }
} satisfies Flags

function tlsOf ({ 'web-cert': cert, 'web-key': key, 'web-plain': plain }: Values<typeof WEB_FLAGS>): WebInit['tls'] {
  if (cert == null && key == null) {
    return plain ? false : undefined
  }

  if (plain) {
    throw new UsageError('--web-plain does not go with --web-cert or --web-key')
  }

  if (cert == null || key == null) {
    throw new UsageError('--web-cert and --web-key need each other')
  }

  return { cert, key }
}

/**
 * The flags over what the config file has under `web`
 */
export function webInit (flags: Values<typeof WEB_FLAGS>, options: CreateNodeInit): WebInit {
  const changes = Object.entries({ listen: flags.web, tls: tlsOf(flags), reverseProxies: flags['web-reverse-proxy'], announce: flags['web-announce'] }).filter(([, value]) => value !== undefined)
  const web: WebInit = { ...optional(object())(options.udpEndpoint?.web ?? options.web, 'web'), ...Object.fromEntries(changes) }

  if (changes.length > 0 && web.listen == null) {
    throw new UsageError('the flags that start with --web- need --web HOST:PORT')
  }

  return web
}
