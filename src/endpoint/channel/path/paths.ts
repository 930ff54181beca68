import { scopeOf } from '../../../wire/index.ts'
import { MtuDiscovery } from './mtu-discovery.ts'
import type { Address, NodeId, WebScheme } from '../../../wire/index.ts'
import type { Route, RouteKind } from '../../carrier/interface.ts'
import type { PathInfo } from '../interface.ts'

const MAX_PATHS = 4
const STANDBY_LIFETIME = 60_000

/**
 * Why the path in use was last chosen
 */
export type PathReason = 'it is the first' | 'it answers again' | 'the old one was lost' | 'it outranks the old one' | 'the peer moved to it' | 'the peer began afresh'

function rankOf ({ kind, address }: Route): number {
  if (kind !== 'udp') {
    return kind === 'relay' ? 0 : 1
  }

  return scopeOf(address.host) === 'global' ? 2 : 3
}

/**
 * A route that has passed a handshake or a challenge
 */
export class Path implements PathInfo {
  readonly route: Route
  readonly kind: RouteKind
  readonly address: Address
  readonly via?: NodeId
  readonly scheme?: WebScheme

  /**
   * Local beats global, which beats a web connection, which beats relayed
   */
  readonly rank: number
  readonly mtu: MtuDiscovery
  readonly release?: () => void
  rtt: number
  heardAt: number
  observed?: Address

  constructor (route: Route, rtt: number, now: number) {
    this.route = route
    this.address = route.address
    this.via = route.via
    this.scheme = route.scheme
    this.kind = route.kind
    this.rank = rankOf(route)
    this.mtu = new MtuDiscovery(route.basePacketSize)
    this.release = route.retain?.()
    this.rtt = rtt
    this.heardAt = now
  }
}

/**
 * A channel's paths: the one in use, and a few that stand by
 */
export class Paths {
  active: Path
  reason: PathReason = 'it is the first'

  /**
   * The active path has stopped answering, and no other has taken over yet
   */
  lost = false
  private standby: Path[] = []

  constructor (first: Path) {
    this.active = first
  }

  get standbyRoutes (): Route[] {
    return this.standby.map(path => path.route)
  }

  find ({ key }: Route): Path | undefined {
    return this.active.route.key === key ? this.active : this.standby.find(path => path.route.key === key)
  }

  /**
   * Records that a route has just made a round trip. `followsPeer` means that the
   * peer chose it: it has probably moved, so the route wins a tie.
   *
   * Returns whether traffic now flows where it did not before.
   */
  confirm (route: Route, rtt: number, now: number, followsPeer: boolean): boolean {
    const path = this.find(route) ?? this.addStandby(new Path(route, rtt, now))
    const { active, lost } = this
    const reason = this.reasonToUse(path, followsPeer)
    path.rtt = rtt
    path.heardAt = now
    this.lost = false

    if (reason == null) {
      return false
    }

    this.reason = reason

    if (path !== active) {
      this.switchTo(path, lost)
    }

    return true
  }

  prune (now: number): void {
    this.drop(path => now - path.heardAt >= STANDBY_LIFETIME)
  }

  clear (): void {
    this.drop(() => true)
    this.active.release?.()
  }

  /**
   * The one place that picks a path
   */
  private reasonToUse (path: Path, followsPeer: boolean): PathReason | undefined {
    if (this.lost) {
      return path === this.active ? 'it answers again' : 'the old one was lost'
    }

    if (path.rank > this.active.rank) {
      return 'it outranks the old one'
    }

    return followsPeer && path !== this.active && path.rank === this.active.rank ? 'the peer moved to it' : undefined
  }

  private switchTo (path: Path, oldIsLost: boolean): void {
    const old = this.active
    this.active = path
    this.standby = this.standby.filter(other => other !== path)

    if (oldIsLost) {
      old.release?.()
    } else {
      this.addStandby(old)
    }
  }

  private addStandby (path: Path): Path {
    const oldest = this.standby.length >= MAX_PATHS - 1 ? this.standby[0] : undefined
    this.drop(other => other === oldest)
    this.standby.push(path)

    return path
  }

  private drop (unwanted: (path: Path) => boolean): void {
    this.standby.filter(unwanted).forEach(path => path.release?.())
    this.standby = this.standby.filter(path => !unwanted(path))
  }
}
