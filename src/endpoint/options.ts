import { bytesOrText, flag, integer, invalid, object, oneOf, optional } from '../base/index.ts'
import { webOptions } from './carrier/web/options.ts'
import { DEFAULT_CAPS } from './guard/cap-warning.ts'
import { DEFAULT_SIGNED_RATE } from './guard/rate-limits.ts'
import { DEFAULT_REQUEST_TIMEOUT } from './rpc/retransmit.ts'
import type { Checked, Rule } from '../base/index.ts'
import type { Platform } from '../platform/interface.ts'

const networkKey: Rule<Uint8Array> = (value, name) => {
  const key = bytesOrText(value, name)

  // an unset variable in a script must not make a private network that anyone can join
  if (key.length === 0) {
    throw invalid(name, 'at least 1 byte long', value)
  }

  return key
}

export const ENDPOINT_RULES = {
  networkKey: optional(networkKey),
  serve: flag(true),
  requestTimeout: integer(DEFAULT_REQUEST_TIMEOUT, 10),
  outsidePort: optional(integer(0, 1, 65_535)),
  web: webOptions,
  signedRate: integer(DEFAULT_SIGNED_RATE.perSecond),
  signedBurst: integer(DEFAULT_SIGNED_RATE.burst),
  maxChannels: integer(DEFAULT_CAPS['udpEndpoint.maxChannels']),
  banThreshold: integer(3),
  banDuration: integer(3 * 3_600_000),
  fastPath: flag(true),
  crypto: optional(oneOf('native', 'portable')),
  platform: optional(object<Platform>())
}

export type EndpointOptions = Checked<typeof ENDPOINT_RULES>
