import { CapacityError } from '../../base/index.ts'
import type { Context } from '../context.ts'

/**
 * The options that bound a node's clients
 */
export const DEFAULT_CAPS = {
  'udpEndpoint.maxChannels': 4_096,
  'dtun.maxRegistrations': 1_000,
  'dtun.maxRegistrationsPerAddress': 64,
  'natProxy.maxClients': 500,
  'natProxy.maxClientsPerAddress': 32
}

/**
 * Tells the operator, once, that a cap which is at its default turns peers away
 */
export class CapWarning {
  private readonly context: Pick<Context, 'warn'>
  private message?: string

  constructor (context: Pick<Context, 'warn'>, option: keyof typeof DEFAULT_CAPS, cap: number) {
    this.context = context
    this.message = cap === DEFAULT_CAPS[option] ? `this node turns peers away at the default ${option} of ${cap}; to take more, raise it, or leave it to preset: 'busy' (--preset busy for serve)` : undefined
  }

  refused (): void {
    const { message } = this
    this.message = undefined

    if (message != null) {
      this.context.warn(new CapacityError(message))
    }
  }
}
