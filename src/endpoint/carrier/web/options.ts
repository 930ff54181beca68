import { checkOptions, flag, integer, listOf, nonEmptyString, optional, rule, withDefault } from '../../../base/index.ts'
import { ipAddress, parseAddress, parseWebAddress } from '../../../wire/index.ts'
import type { Checked, Rule } from '../../../base/index.ts'
import type { CertificateFiles, WebInit } from '../../../platform/web.ts'

const FILE_RULES = {
  cert: nonEmptyString('the path of a PEM file'),
  key: nonEmptyString('the path of a PEM file')
} satisfies Record<keyof CertificateFiles, Rule<string>>

const onOrOff = withDefault(rule<boolean>('true, false, or the paths of two files as { cert, key }', value => typeof value === 'boolean'), true)
const tls: Rule<boolean | CertificateFiles> = (value, name) => typeof value === 'object' ? checkOptions(name, value, FILE_RULES) : onOrOff(value, name)

const RULES = {
  listen: listOf(parseAddress),
  announce: listOf(parseWebAddress),
  fallback: flag(true),
  tls,
  webrtc: optional(flag(true)),
  dataDir: optional(nonEmptyString('the path of a folder')),
  reverseProxies: listOf(ipAddress),
  maxConnections: integer(1024),
  maxConnectionsPerIp: integer(64),
  handshakeTimeout: integer(10_000)
} satisfies Record<keyof WebInit, Rule<unknown>>

export type WebOptions = Checked<typeof RULES>

export const webOptions: Rule<WebOptions> = (init = {}, name) => checkOptions(name, init, RULES)
