import { createHmac, randomBytes } from 'node:crypto'
import { RecentMap } from '../../base/index.ts'
import { formatAddress } from '../../wire/index.ts'
import { TRANSACTION_SIZE } from './stun.ts'
import type { Clock } from '../../base/index.ts'
import type { Address } from '../../wire/index.ts'

/**
 * A challenge, and then its proof, is good in the period in which it was made and in the next
 */
const PERIOD = 10_000
const MAX_PROOFS = 4096

/**
 * Which UDP addresses have shown that they get what we send there. Nothing is kept for one until it has.
 */
export class AddressProofs {
  private readonly clock: Clock
  private readonly secret = randomBytes(32)
  private readonly proved = new RecentMap<string, number>(MAX_PROOFS)

  constructor (clock: Clock) {
    this.clock = clock
  }

  private get period (): number {
    return Math.floor(this.clock.now() / PERIOD)
  }

  /**
   * A STUN transaction ID that only a receiver at this address can know
   */
  challenge (address: Address, period = this.period): Buffer {
    return createHmac('sha256', this.secret).update(`${period} ${formatAddress(address)}`).digest().subarray(0, TRANSACTION_SIZE)
  }

  handleAnswer (transaction: Buffer, from: Address): void {
    if ([this.period, this.period - 1].some(period => transaction.equals(this.challenge(from, period)))) {
      this.proved.set(formatAddress(from), this.period)
    }
  }

  has (address: Address): boolean {
    return (this.proved.get(formatAddress(address)) ?? -Infinity) >= this.period - 1
  }
}
