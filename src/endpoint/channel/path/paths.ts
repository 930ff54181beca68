import { scopeOf } from '../../../wire/address.ts'
import { MtuDiscovery } from './mtu-discovery.ts'
import type { Address } from '../../../wire/address.ts'
import type { NodeId } from '../../../wire/id.ts'
import type { PathInfo, Route } from '../interface.ts'

const MAX_PATHS = 4
const STANDBY_LIFETIME = 60_000

function rankOf ({ via, address }: Route): number {
  if (via != null) {
    return 0
  }

  return scopeOf(address.host) === 'global' ? 1 : 2
}

/**
 * A route that has passed a handshake or a challenge
 */
export class Path implements PathInfo {
  readonly route: Route
  readonly relayed: boolean
  readonly address: Address
  readonly via?: NodeId

  /**
   * Local beats global, which beats relayed
   */
  readonly rank: number
  readonly mtu = new MtuDiscovery()
  readonly release?: () => void
  rtt: number
  heardAt: number
  observed?: Address

  constructor (route: Route, rtt: number, now: number) {
    this.route = route
    this.address = route.address
    this.via = route.via
    this.relayed = route.via != null
    this.rank = rankOf(route)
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
    path.rtt = rtt
    path.heardAt = now
    this.lost = false

    if (path === active || !(lost || path.rank > active.rank || (followsPeer && path.rank === active.rank))) {
      return lost
    }

    this.active = path
    this.standby = this.standby.filter(other => other !== path)

    if (lost) {
      active.release?.()
    } else {
      this.addStandby(active)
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
