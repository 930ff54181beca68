import { enabled, logger } from '@libp2p/logger'
import { RecentMap } from '../base/index.ts'
import type { ComponentLogger, Logger } from '@libp2p/interface'

const MAX_NAMES = 256
const loggers = new RecentMap<string, Logger>(MAX_NAMES)

/**
 * libp2p's default loggers, each made once for the process: a node asks for thirty, at 2.6 KB each.
 * Tracing is fixed when a logger is made, so one that is on already is made anew.
 */
export const sharedLoggers: ComponentLogger = {
  forComponent: name => enabled(`${name}:trace`) ? logger(name) : loggers.obtain(name, () => logger(name))
}
