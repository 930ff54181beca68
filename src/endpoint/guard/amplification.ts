import { RecentMap } from '../../base/index.ts'
import { AMPLIFICATION_FACTOR, formatAddress } from '../../wire/index.ts'
import type { Clock } from '../../base/index.ts'
import type { Address, NodeId } from '../../wire/index.ts'

const MAX_ADDRESSES = 16_384
const MAX_CREDIT = 64 * 1024
const PROOF_LIFETIME = 10 * 60_000

interface Account {
  credit: number
  provenBy?: NodeId
  provenAt: number
}

/**
 * A source address can be forged. Until one has shown that it receives our
 * packets, it gets at most three times the bytes that it sent.
 */
export class AmplificationLimit {
  private readonly clock: Clock
  private readonly accounts = new RecentMap<string, Account>(MAX_ADDRESSES)

  constructor (clock: Clock) {
    this.clock = clock
  }

  received (from: Address, bytes: number): void {
    const account = this.account(from)
    account.credit = Math.min(MAX_CREDIT, account.credit + AMPLIFICATION_FACTOR * bytes)
  }

  /**
   * Takes credit for a packet to an unproven address, if there is enough
   */
  spend (to: Address, bytes: number): boolean {
    const account = this.account(to)

    if (account.credit < bytes) {
      return false
    }

    account.credit -= bytes

    return true
  }

  refund (to: Address, bytes: number): void {
    this.account(to).credit += bytes
  }

  /**
   * The proof is tied to an ID, so that nobody else can aim our replies at this node
   */
  prove (address: Address, id: NodeId): void {
    const account = this.account(address)
    account.provenBy = id
    account.provenAt = this.clock.now()
  }

  isProven (address: Address, id?: NodeId): boolean {
    const account = this.accounts.get(formatAddress(address))

    return account != null && account.provenBy === id && this.clock.now() - account.provenAt < PROOF_LIFETIME
  }

  private account (address: Address): Account {
    return this.accounts.obtain(formatAddress(address), () => ({ credit: 0, provenBy: undefined, provenAt: -Infinity }))
  }
}
