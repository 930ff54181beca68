import { checkOptions, integer, number, object, oneOf, withDefault } from '../base/index.ts'
import { choosePlatform } from '../platform/default.ts'
import { HostClock } from './host-clock.ts'
import { SimulatedLink } from './link.ts'
import { modelledBackend } from './modelled-crypto.ts'
import { SimulatedNat, addHost } from './nat.ts'
import { Flight } from './packet.ts'
import { Realm } from './realm.ts'
import { RealScheduler, VirtualScheduler } from './scheduler.ts'
import { World } from './world.ts'
import type { Host, HostInit, Nat } from './api/devices.ts'
import type { Link, LinkInit } from './api/link.ts'
import type { NatInit, NatKind } from './api/nat.ts'
import type { Fate, NetworkInit, Packet, RunOptions, SimulatedNetwork } from './api/network.ts'
import type { Clock, Random } from '../base/index.ts'
import type { Address } from '../wire/index.ts'

const RULES = {
  seed: integer(1, 0, 2 ** 32 - 1),
  time: withDefault(oneOf('virtual', 'real'), 'virtual'),
  crypto: withDefault(oneOf('real', 'modelled'), 'real'),
  link: withDefault(object<LinkInit>(), {})
}

const RUN_RULES = { limit: number(3_600_000) }
const durationRule = number(NaN, 0, Number.MAX_SAFE_INTEGER)

function subscribe<T> (set: Set<T>, member: T): () => void {
  set.add(member)

  return () => { set.delete(member) }
}

/**
 * Whether a host is in the group itself, or behind a NAT that is
 */
function membership (group: Array<Host | Nat>): (host: Host) => boolean {
  const members = new Set(group)
  const includes = (device?: Host | Nat): boolean => device !== undefined && (members.has(device) || includes(device.nat))

  return includes
}

class Internet implements SimulatedNetwork {
  readonly inside: Realm
  readonly link: Link
  readonly clock: Clock
  readonly random: Random
  readonly dns: Map<string, string[]>
  private readonly world: World

  constructor (init: NetworkInit) {
    const { seed, time, crypto, link } = checkOptions('network', init, RULES)
    const scheduler = time === 'real' ? new RealScheduler() : new VirtualScheduler()
    const backend = crypto === 'real' ? choosePlatform().crypto : modelledBackend(choosePlatform().crypto)

    this.world = new World(scheduler, backend, seed)
    this.inside = new Realm(this.world, new SimulatedLink(this.world, { ...link, delay: link.delay ?? 10, mtu: link.mtu ?? 65_536 }))
    this.link = this.inside.core
    this.clock = new HostClock(scheduler)
    this.random = this.world.seeds.fork()
    this.dns = this.world.dns
  }

  get now (): number {
    return this.world.scheduler.now()
  }

  addHost (init?: HostInit): Host {
    return addHost(this.inside, init)
  }

  addNat (init?: NatInit | NatKind): Nat {
    return new SimulatedNat(this.inside, init)
  }

  async run<T> (work: Promise<T> | (() => Promise<T>), options: RunOptions = {}): Promise<T> {
    const { limit } = checkOptions('run', options, RUN_RULES)

    return this.world.scheduler.run(Promise.resolve(typeof work === 'function' ? work() : work), limit)
  }

  async advance (duration: number): Promise<void> {
    return this.world.scheduler.advance(durationRule(duration, 'the time to advance by'))
  }

  partition (group: Array<Host | Nat>, others?: Array<Host | Nat>): () => void {
    const isHere = membership(group)
    const isThere = others === undefined ? (host: Host) => !isHere(host) : membership(others)

    return subscribe(this.world.partitions, (a, b) => (isHere(a) && isThere(b)) || (isThere(a) && isHere(b)))
  }

  tap (observer: (packet: Packet) => void): () => void {
    return subscribe(this.world.taps, observer)
  }

  filter (keep: (packet: Packet) => boolean): () => void {
    return subscribe(this.world.filters, keep)
  }

  trace (observer: (packet: Packet, fate: Fate) => void): () => void {
    return subscribe(this.world.tracers, observer)
  }

  inject (data: Uint8Array, from: Address, to: Address): void {
    this.inside.deliver(new Flight(this.world, data, from, to))
  }
}

/**
 * Makes an empty internet. It exists only in memory: no packet leaves the process.
 */
export function createNetwork (init: NetworkInit = {}): SimulatedNetwork {
  return new Internet(init)
}
