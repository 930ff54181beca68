import { Hook } from '../base/hook.ts'
import { FAMILIES, compareScopes, familyOf, scopeOf } from '../wire/address.ts'
import { SenderFlag } from '../wire/envelope.ts'
import type { Route } from './channel/interface.ts'
import type { Reachability } from './internal.ts'
import type { Address, Family, Scope } from '../wire/address.ts'
import type { Contact } from '../wire/contact.ts'

/**
 * Holds the NAT detector's finding where the layers below it can read it. A
 * node without a detector serves wherever it listens.
 */
export class ReachabilityState implements Reachability {
  readonly onChange = new Hook()
  private readonly mayServe: (family: Family) => boolean
  private readonly reach: Record<Family, Scope> = { 4: 'global', 6: 'global' }
  private assessor?: (helper: Contact) => Promise<void>

  constructor (mayServe: (family: Family) => boolean) {
    this.mayServe = mayServe
  }

  /**
   * From now on we serve only where the detector says so
   */
  handOver (assessor: (helper: Contact) => Promise<void>): void {
    this.assessor = assessor
    this.reach[4] = this.reach[6] = 'unusable'
  }

  /**
   * Strangers can reach us from this scope and from narrower ones; `unusable` means from none
   */
  set (family: Family, scope: Scope): void {
    if (this.reach[family] !== scope) {
      this.reach[family] = scope
      this.onChange.emit()
    }
  }

  serves (toward?: Address): boolean {
    return toward == null
      ? FAMILIES.some(family => this.servesIn(family, 'loopback'))
      : this.servesIn(familyOf(toward.host), scopeOf(toward.host))
  }

  async assess (helper: Contact): Promise<void> {
    await this.assessor?.(helper)
  }

  /**
   * What a message on this route says of us
   */
  flagsOn ({ address: { host }, via, temporary }: Route): number {
    const scope = scopeOf(host)

    if (via != null || temporary === true || !this.servesIn(familyOf(host), scope)) {
      return SenderFlag.extensions
    }

    return SenderFlag.extensions | SenderFlag.serving | (this.servesIn(4, scope) && this.servesIn(6, scope) ? SenderFlag.dualStack : 0)
  }

  private servesIn (family: Family, scope: Scope): boolean {
    return compareScopes(this.reach[family], scope) >= 0 && this.mayServe(family)
  }
}
