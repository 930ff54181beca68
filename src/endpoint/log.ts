import { asError } from '../base/index.ts'
import { formatAddress, toPeerId } from '../wire/index.ts'
import type { Route } from './carrier/interface.ts'
import type { Address, NodeId } from '../wire/index.ts'
import type { Logger } from '@libp2p/interface'

type LogLine = (format: string, ...values: unknown[]) => void

/**
 * libp2p's logger, for values as the protocol code holds them: `%p` a peer's ID,
 * `%k` a point in the key space, `%a` an address or a route, `%e` an error, `%d`
 * a number and `%s` text. While the log is off, nothing is converted.
 */
export interface Log extends LogLine {
  /**
   * For what can happen with every packet
   */
  trace: LogLine
  error: LogLine
}

const FORMATS: Record<string, (value: never) => string> = {
  '%p': (id: NodeId) => toPeerId(id).toString(),
  '%k': (id: NodeId) => `${id.slice(0, 8)}…`,
  '%a': (to: Address | Route) => 'key' in to ? formatAddress(to.address) + (to.via == null ? '' : ` via ${toPeerId(to.via).toString()}`) : formatAddress(to),
  '%e': (error: unknown) => asError(error).message,
  '%d': (number: number) => String(Math.round(number)),
  '%s': String
}

function writer (write: LogLine & { enabled?: boolean }, logger: Logger): LogLine {
  return (format, ...values) => {
    // with DEBUG unset, libp2p's loggers have `enabled`, but it is undefined
    if (('enabled' in write ? write : logger).enabled === true) {
      const line = format.replace(/%[pkaeds]/g, code => values[0] == null ? String(values.shift() ?? 'none') : FORMATS[code](values.shift() as never))

      write.call(logger, '%s', line.replace(/\p{Cc}/gu, ' '))
    }
  }
}

export function createLog (logger: Logger): Log {
  return Object.assign(writer(logger, logger), { trace: writer(logger.trace, logger), error: logger.error.bind(logger) })
}
