import { Alarm, jitter } from '../../base/index.ts'
import { findNode, trustworthy } from '../../lookup/runner.ts'
import { MAX_CONTACTS, familyOf, formatAddress, sameAddress, scopeOf } from '../../wire/index.ts'
import { formatBootstrap, isDnsAddr, isWeb } from '../options.ts'
import { isOurs } from './bootstrap.ts'
import { resolveDnsAddr } from './dnsaddr.ts'
import type { Joiner } from './joiner.ts'
import type { Counters } from '../../base/index.ts'
import type { Destination, Endpoint, Log } from '../../endpoint/internal.ts'
import type { BootstrapAddress, NodeManagerOptions } from '../options.ts'
import type { Directory } from '../table/directory.ts'
import type { TableLookups } from '../table/lookups.ts'

/**
 * The time between rounds, in refresh intervals
 */
const ROUND = 1.5

/**
 * About how many servers of a network ask a bootstrap address in one round, however large the
 * network is. It is more where they have no live contact at the address, as after a restart.
 */
const ASKERS = { known: 4, unknown: 32 }
const MAX_ADDRESSES_PER_ROUND = 16

export interface BootstrapWatchComponents {
  endpoint: Endpoint
  directory: Directory
  tableLookups: TableLookups
  joiner: Joiner
  log: Log
  merges: Counters<'bootstraps'>
  settings: NodeManagerOptions
}

/**
 * Goes back to the bootstrap addresses now and then. A part of a network looks
 * whole from inside, and those addresses are all that it shares with the other parts.
 */
export class BootstrapWatch {
  private readonly components: BootstrapWatchComponents
  private readonly alarm: Alarm
  private turn: number | undefined

  constructor (components: BootstrapWatchComponents) {
    const { clock, signal } = components.endpoint

    this.components = components
    this.alarm = new Alarm(clock, () => {
      this.schedule()

      // it fails only when we stop
      this.round().catch(() => {})
    }, signal)
  }

  start (): void {
    this.components.joiner.onJoin.on(() => { this.schedule() })
  }

  private schedule (): void {
    const { endpoint: { clock, random }, settings } = this.components

    this.alarm.set(clock.now() + jitter(random, ROUND * settings.refreshInterval))
  }

  private async round (): Promise<void> {
    const { endpoint, directory, tableLookups, joiner } = this.components

    // nobody can count the clients, so they could not share the work; they follow their servers
    const families = joiner.status === 'online' ? directory.families().filter(family => tableLookups.serves(family)) : []

    if (families.length === 0) {
      return
    }

    const size = Math.max(...families.map(family => Math.max(directory.neighbours(MAX_CONTACTS, family).length, 1 / directory.spacing(family))))
    const place = size * endpoint.random.uint32() / 2 ** 32

    if (place < ASKERS.unknown) {
      const live = directory.neighbours(Infinity).flatMap(({ id }) => directory.addressesOf(id))
      const due = (await this.resolve()).filter(({ address }) => place < ASKERS.known || !live.some(other => sameAddress(other, address)))

      await Promise.all(this.takeTurns(due).map(async to => this.ask(to)))
    }
  }

  private async resolve (): Promise<Destination[]> {
    const { endpoint, settings, log } = this.components
    const unresolved = (address: BootstrapAddress) => (error: unknown): never[] => {
      log('the bootstrap address %s did not resolve: %e', formatBootstrap(address), error)

      return []
    }

    const nodes = await Promise.all(settings.bootstrap.map(async address => isDnsAddr(address) ? resolveDnsAddr(endpoint, address, endpoint.signal).catch(unresolved(address)) : [address]))
    const lists = await Promise.all(nodes.flat().filter(named => !isWeb(named) && !isOurs(endpoint, named)).map(async named => {
      const addresses = await endpoint.resolve(named, { signal: endpoint.signal }).catch(unresolved(named))

      return addresses.filter(address => scopeOf(address.host) !== 'unusable' && !isOurs(endpoint, address)).map(address => ({ id: named.id, address }))
    }))

    return lists.flat()
  }

  private takeTurns (due: Destination[]): Destination[] {
    if (due.length <= MAX_ADDRESSES_PER_ROUND) {
      return due
    }

    // a name server may give its addresses in another order each time
    const sorted = due.toSorted((a, b) => formatAddress(a.address) < formatAddress(b.address) ? -1 : 1)
    const first = (this.turn ?? this.components.endpoint.random.uint32()) % sorted.length
    this.turn = first + MAX_ADDRESSES_PER_ROUND

    return [...sorted, ...sorted].slice(first, this.turn)
  }

  private async ask (to: Destination): Promise<void> {
    const { endpoint, directory, tableLookups, log } = this.components
    const family = familyOf(to.address.host)
    const known = new Set(directory.neighbours(Infinity, family).map(({ id }) => id))

    this.components.merges.bootstraps++
    const answer = await findNode(endpoint, to, endpoint.id, family).catch(() => undefined)

    if (answer == null) {
      log('the bootstrap node at %a did not answer', to.address)
    } else if (answer.from.id !== endpoint.id && [answer.from, ...trustworthy(endpoint, answer, family)].some(({ id }) => !known.has(id))) {
      log('the bootstrap node at %a leads to nodes that we lack, so we look for our neighbours from there', to.address)
      await tableLookups.explore(answer)
    }
  }
}
