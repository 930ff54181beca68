import { asError } from '../../base/index.ts'
import { dtunOf } from '../../dtun/internal.ts'
import type { LifetimeBounds } from '../../dtun/internal.ts'
import type { TesserasNode } from '../../node/create-node.ts'

/**
 * What the node has seen of its link while it ran. Times are in ms.
 */
export interface LinkFindings {
  /**
   * To the nearest of the nodes that hold our registration
   */
  rtt?: number

  /**
   * How often the host's addresses changed, or it woke
   */
  changes: number

  /**
   * Signed requests are answered, but no handshake has finished
   */
  noHandshakes: boolean

  /**
   * The NAT's time-out, or why it could not be measured. Unset unless it was asked for.
   */
  natTimeout?: LifetimeBounds | { failure: string }
}

export async function examineLink ({ services }: Pick<TesserasNode, 'services'>, measureNat: boolean, signal: AbortSignal): Promise<LinkFindings> {
  const { udpEndpoint, dtun } = services
  const natTimeout = measureNat ? await dtunOf(services).measureLifetime(signal).catch((error: unknown) => ({ failure: asError(error).message })) : undefined
  signal.throwIfAborted()

  const rtts = dtun.getRendezvous().flatMap(({ id }) => udpEndpoint.getPath(id)?.rtt ?? [])
  const { network_changes: { addresses, wake }, channel_events: { opened }, requests: { answered } } = udpEndpoint.getStats()

  return { rtt: rtts.length === 0 ? undefined : Math.round(Math.min(...rtts)), changes: addresses + wake, noHandshakes: answered > 0 && opened === 0, natTimeout }
}
