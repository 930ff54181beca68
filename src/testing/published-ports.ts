import { RecentMap, below } from '../base/index.ts'
import { formatAddress } from '../wire/index.ts'
import type { NatTable } from './nat-table.ts'
import type { Flight } from './packet.ts'
import type { Random } from '../base/index.ts'
import type { Address } from '../wire/index.ts'

const MAX_FLOWS = 65_536
const FIRST_PORT = 1024

interface PublishedFlow {
  readonly port: number
  readonly remote: Address

  /**
   * Where the host inside takes the flow to come from
   */
  readonly apparent: Address
  expires: number
}

function keyOf (inside: Address, remote: Address): string {
  return `${formatAddress(inside)} ${formatAddress(remote)}`
}

/**
 * Destination NAT, as Linux does it for a container: only a flow that began outside uses the published port
 */
export class PublishedPorts {
  private readonly table: NatTable
  private readonly random: Random
  private readonly targets = new Map<number, { inside: Address, expires: number }>()
  private readonly byRemote = new RecentMap<string, PublishedFlow>(MAX_FLOWS)
  private readonly byApparent = new RecentMap<string, PublishedFlow>(MAX_FLOWS)

  constructor (table: NatTable, random: Random) {
    this.table = table
    this.random = random
  }

  add (port: number, inside: Address, expires = Infinity): void {
    this.targets.set(port, { inside, expires })
  }

  has (port: number, now: number): boolean {
    return (this.targets.get(port)?.expires ?? now) > now
  }

  remove (port: number): void {
    this.targets.delete(port)
  }

  forget (): void {
    this.byRemote.clear()
    this.byApparent.clear()
  }

  /**
   * Rewrites a packet for a published port, and tells whether it was one
   */
  inbound (flight: Flight, now: number): boolean {
    const { inside, expires = now } = this.targets.get(flight.to.port) ?? {}

    if (inside === undefined || expires <= now) {
      return false
    }

    const known = this.byRemote.get(keyOf(inside, flight.from))
    const flow = known !== undefined && known.expires > now ? known : this.open(flight, inside, now)

    flow.expires = now + this.table.settings.timeout
    flight.from = flow.apparent
    flight.to = inside

    return true
  }

  /**
   * Rewrites an answer so that it leaves from the published port, and tells whether it was one
   */
  outbound (flight: Flight, outsideIp: string, now: number): boolean {
    const flow = this.targets.size === 0 ? undefined : this.byApparent.get(keyOf(flight.from, flight.to))

    if (flow === undefined || flow.expires <= now) {
      return false
    }

    flow.expires = now + this.table.settings.timeout
    flight.from = { host: outsideIp, port: flow.port }
    flight.to = flow.remote

    return true
  }

  private open ({ from: remote, to: { port } }: Flight, inside: Address, now: number): PublishedFlow {
    // two flows cannot look the same from inside, so if the host has one to this sender already, the sender's port is changed
    const apparent = this.table.hasFlow(inside, remote, now) ? { host: remote.host, port: FIRST_PORT + below(this.random, 65_536 - FIRST_PORT) } : remote
    const flow = { port, remote, apparent, expires: now }

    this.byRemote.set(keyOf(inside, remote), flow)
    this.byApparent.set(keyOf(inside, apparent), flow)

    return flow
  }
}
