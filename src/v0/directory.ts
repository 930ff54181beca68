import { RecentMap } from '../base/index.ts'
import { Ping, formatAddress, sameAddress } from '../wire/index.ts'
import type { V0Counters } from './context.ts'
import type { Endpoint, MessageSource } from '../endpoint/internal.ts'
import type { Member } from '../lookup/interface.ts'
import type { Table } from '../node-graph/internal.ts'
import type { Address, NodeId } from '../wire/index.ts'

const MAX_REMEMBERED = 8192
const MAX_PROOFS = 256
const MAX_HELD_MESSAGES = 1024

/**
 * An asker that never answers still gets its short reply well within its own 3 s
 */
const PROOF_TIMEOUT = 800

export interface V0Location {
  readonly address: Address

  /**
   * When it last answered us there
   */
  readonly answeredAt: number
}

/**
 * Knows which peers speak only v0, where they are, and which of their messages to believe
 */
export class V0Directory {
  private readonly endpoint: Endpoint
  private readonly table: Table
  private readonly counters: V0Counters
  private readonly v0 = new RecentMap<NodeId, V0Location>(MAX_REMEMBERED)

  /**
   * Apart from the others, so that a crowd of v0 IDs cannot make us forget one
   */
  private readonly extended = new RecentMap<NodeId, true>(MAX_REMEMBERED)
  private readonly proofs = new Map<string, Promise<boolean>>()
  private held = 0

  constructor (endpoint: Endpoint, table: Table, counters: V0Counters) {
    const { rpc, clock, signal } = this.endpoint = endpoint
    this.table = table
    this.counters = counters

    rpc.onRequest.on(({ id, extensions }) => {
      if (extensions) {
        this.extended.set(id, true)
      }
    }, signal)
    rpc.onReply.on(({ id, address, extensions }) => {
      if (extensions) {
        this.extended.set(id, true)
      } else {
        this.v0.set(id, { address, answeredAt: clock.now() })
      }
    }, signal)
  }

  sizes (): Record<string, number> {
    return { remembered: this.v0.size + this.extended.size, proofs: this.proofs.size, held: this.held }
  }

  speaksExtensions (id: NodeId): boolean {
    return this.extended.get(id) === true || this.endpoint.channels.get(id) != null || this.table.entries.get(id)?.v0 === false
  }

  locationOf (id: NodeId): V0Location | undefined {
    return this.v0.get(id)
  }

  /**
   * The live v0 nodes in the table, closest first
   */
  closest (target: NodeId, count: number): Member[] {
    return this.table.closest<Member>(target, count, ({ id, v0, addresses }) => {
      const state = v0 && !this.speaksExtensions(id) ? addresses.find(({ failures, address }) => failures === 0 && this.endpoint.carriers.canReach(address)) : undefined

      return state == null ? undefined : { id, address: state.address, v0: true }
    })
  }

  /**
   * Tells whether a sender answers at the address that its packet came from. Callers share one ping.
   */
  async prove (from: MessageSource): Promise<boolean> {
    return this.proof(from) ?? false
  }

  /**
   * Runs `act` for a v0 message unless it looks like a replay. Those have no
   * nonce, and an honest repeat has the very same bytes, so only the address can
   * tell: a sender that we know from elsewhere must first answer at the new one.
   */
  vet (from: MessageSource, act: () => void): void {
    const { id, address } = from

    if (from.extensions || this.speaksExtensions(id)) {
      this.counters.downgrades++
      return
    }

    const known = this.v0.get(id)?.address ?? this.table.entries.get(id)?.addresses[0]?.address

    if (known == null) {
      this.v0.set(id, { address, answeredAt: -Infinity })
    }

    if (known == null || sameAddress(known, address)) {
      act()
      return
    }

    const proof = this.held < MAX_HELD_MESSAGES ? this.proof(from) : undefined

    if (proof == null) {
      this.counters.unproven++
      return
    }

    // they wait on one promise, and so keep their order
    this.held++
    void proof.then(proven => {
      this.held--

      if (proven && !this.endpoint.signal.aborted) {
        act()
      } else {
        this.counters.unproven++
      }
    })
  }

  private proof ({ id, address }: MessageSource): Promise<boolean> | undefined {
    const key = `${id}@${formatAddress(address)}`

    if (!this.proofs.has(key) && this.proofs.size < MAX_PROOFS) {
      const end = (proven: boolean): boolean => this.proofs.delete(key) && proven

      this.proofs.set(key, this.endpoint.rpc.request(Ping, { id, address }, {}, { attempts: 1, timeout: PROOF_TIMEOUT, induced: true, v0: true }).then(() => end(true), () => end(false)))
    }

    return this.proofs.get(key)
  }
}
