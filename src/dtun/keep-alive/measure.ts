import { USUAL_SILENCES } from './search.ts'
import { SpareMapping } from './spare-mapping.ts'
import type { Channel, Endpoint } from '../../endpoint/internal.ts'

/**
 * Where a NAT's time-out lies, in ms
 */
export interface LifetimeBounds {
  /**
   * The longest silence that a mapping outlasted, or 0
   */
  outlasted: number

  /**
   * The shortest that one did not, if any
   */
  forgotten?: number
}

/**
 * Tests the silences up to the usual time-out side by side, for a user who is waiting. Rejects if the helper fails us.
 */
export async function measureLifetime (endpoint: Endpoint, helper: Channel, signal: AbortSignal): Promise<LifetimeBounds> {
  const lasted = await Promise.all(USUAL_SILENCES.map(async silence => {
    const mapping = new SpareMapping(endpoint, helper, signal)

    try {
      await mapping.open()

      return await mapping.outlasts(silence)
    } finally {
      mapping.close()
    }
  }))

  return { outlasted: USUAL_SILENCES[lasted.lastIndexOf(true)] ?? 0, forgotten: USUAL_SILENCES[lasted.lastIndexOf(true) + 1] }
}
