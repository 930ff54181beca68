import type { Endpoint } from '../endpoint/internal.ts'
import type { Grant } from '../wire/index.ts'

/**
 * Strangers cannot reach a browser, so it grants no lease
 */
class NoLeases {
  readonly size = 0
  private readonly counters: Record<'refused', number>

  constructor ({ endpoint }: { endpoint: Endpoint }, { kind }: { kind: string }) {
    this.counters = endpoint.stats.counters(kind, 'Leases that we refused', ['refused', 'full', 'address_full', 'recalled'])
  }

  get (): undefined {}

  termsFor (): undefined {}

  admit (): Grant {
    this.counters.refused++

    return { status: 'refused', lifetime: 0 }
  }
}

export { NoLeases as LeaseTable }
