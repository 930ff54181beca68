import { Hook } from '../base/index.ts'
import { FAMILIES, NO_PORT, SenderFlag, compareScopes, familyOf, scopeOf } from '../wire/index.ts'
import type { Route } from './carrier/interface.ts'
import type { Address, Contact, Family, Scope } from '../wire/index.ts'

export interface ReachabilityAssessor {
  /**
   * Takes a first, quick look with the help of a node that has just answered, so
   * that the join which follows already says whether we serve. It never rejects.
   */
  assess(helper: Contact): Promise<void>
}

export interface ReachabilityComponents {
  mayServe(family: Family): boolean

  /**
   * Whether we have a web port, and may serve its clients
   */
  servesWeb(): boolean
  missesOutsidePort(peer: Address, observed: Address): boolean
  assessor(): ReachabilityAssessor | undefined
}

/**
 * Holds the NAT detector's finding where the layers below it can read it. A
 * node without a detector serves wherever it listens.
 */
export class Reachability {
  /**
   * What `serves` says has changed
   */
  readonly onChange = new Hook()
  private readonly components: ReachabilityComponents
  private readonly reach: Partial<Record<Family, Scope>> = {}

  constructor (components: ReachabilityComponents) {
    this.components = components
  }

  /**
   * Strangers can reach us from this scope and from narrower ones; `unusable` means from none
   */
  set (family: Family, scope: Scope): void {
    if (this.reachIn(family) !== scope) {
      this.reach[family] = scope
      this.onChange.emit()
    }
  }

  /**
   * Whether we serve toward this address, or with none given, toward any
   */
  serves (toward?: Address): boolean {
    // a first node may have no clients but those of its web port
    if (toward?.port === NO_PORT && this.components.servesWeb()) {
      return true
    }

    return toward == null
      ? FAMILIES.some(family => this.servesIn(family, 'loopback'))
      : this.servesIn(familyOf(toward.host), scopeOf(toward.host))
  }

  async assess (helper: Contact): Promise<void> {
    await this.components.assessor()?.assess(helper)
  }

  /**
   * What a message on this route says of us, to a peer who may have told us where it sees us
   */
  flagsOn ({ address, kind, temporary, outbound }: Route, observed?: Address): number {
    const { host, port } = address
    const scope = scopeOf(host)
    const webPort = this.components.servesWeb() ? SenderFlag.webPort : 0

    if (kind === 'web' && port === NO_PORT && webPort !== 0) {
      return SenderFlag.extensions | SenderFlag.serving
    }

    if (kind !== 'udp' || temporary === true || !this.servesIn(familyOf(host), scope)) {
      return SenderFlag.extensions
    }

    if (outbound === true || (observed != null && this.components.missesOutsidePort(address, observed))) {
      return SenderFlag.extensions | SenderFlag.otherPort
    }

    return SenderFlag.extensions | SenderFlag.serving | webPort | (this.servesIn(4, scope) && this.servesIn(6, scope) ? SenderFlag.dualStack : 0)
  }

  private reachIn (family: Family): Scope {
    return this.reach[family] ?? (this.components.assessor() == null ? 'global' : 'unusable')
  }

  private servesIn (family: Family, scope: Scope): boolean {
    return compareScopes(this.reachIn(family), scope) >= 0 && this.components.mayServe(family)
  }
}
