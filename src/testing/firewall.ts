import type { NatBehavior } from './api/nat.ts'
import type { Address } from '../wire/index.ts'

/**
 * The part of a remote address that a behaviour depends on
 */
export function remoteKey (behavior: NatBehavior, remote: Address): string {
  if (behavior === 'endpoint-independent') {
    return ''
  }

  return behavior === 'address-dependent' ? remote.host : `${remote.host} ${remote.port}`
}

const MIN_SWEEP_SIZE = 16

/**
 * A set whose keys each last until a deadline
 */
export class ExpiringSet {
  private readonly deadlines = new Map<string, number>()
  private sweepAt = MIN_SWEEP_SIZE

  has (key: string, now: number): boolean {
    return (this.deadlines.get(key) ?? 0) > now
  }

  add (key: string, now: number, lifetime: number): void {
    this.deadlines.set(key, now + lifetime)

    if (this.deadlines.size > this.sweepAt) {
      for (const [other, deadline] of this.deadlines) {
        if (deadline <= now) {
          this.deadlines.delete(other)
        }
      }

      this.sweepAt = Math.max(MIN_SWEEP_SIZE, 2 * this.deadlines.size)
    }
  }
}

/**
 * Lets in only what answers a recent outbound packet
 */
export class Firewall {
  private readonly flows = new ExpiringSet()
  private readonly filtering: NatBehavior
  private readonly timeout: number

  constructor (filtering: NatBehavior, timeout: number) {
    this.filtering = filtering
    this.timeout = timeout
  }

  open (local: Address, remote: Address, now: number): void {
    this.flows.add(this.key(local, remote), now, this.timeout)
  }

  admits (local: Address, remote: Address, now: number): boolean {
    return this.flows.has(this.key(local, remote), now)
  }

  private key (local: Address, remote: Address): string {
    return `${local.host} ${local.port} ${remoteKey(this.filtering, remote)}`
  }
}
