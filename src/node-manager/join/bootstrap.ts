import { shuffled, sleep, within } from '../../base/index.ts'
import { findNode } from '../../lookup/runner.ts'
import { familyOf, formatAddress, sameAddress, scopeOf } from '../../wire/index.ts'
import { JoinError, NobodyAskedError } from '../errors.ts'
import { formatBootstrap, isDnsAddr, isWeb } from '../options.ts'
import { resolveDnsAddr } from './dnsaddr.ts'
import type { WebFallback } from './web-fallback.ts'
import type { Destination, Endpoint, Log, MessageSource } from '../../endpoint/internal.ts'
import type { Answer, Member } from '../../lookup/interface.ts'
import type { DnsAddr, NamedAddress } from '../../wire/index.ts'
import type { BootstrapAddress, NodeAddress } from '../options.ts'

/**
 * Remembered contacts are tried a few at a time, since most joins need only one
 */
export const WAVE_SIZE = 3
const WAVE_INTERVAL = 250
const REPEAT_DELAY = 500
const ADDRESSES_PER_WAVE = 8
const MAX_LISTED = 4

/**
 * How long UDP has to itself before we try web ports too
 */
const UDP_HEAD_START = 500

export interface BootstrapTargets {
  readonly bootstrap: BootstrapAddress[]
  readonly remembered: Member[]
}

function listed (items: string[]): string {
  return items.length > MAX_LISTED ? `${items.slice(0, MAX_LISTED).join(', ')} and ${items.length - MAX_LISTED} more` : items.join(', ')
}

/**
 * Whether an address is our own, as it is when every node of a network gets the same list
 */
export function isOurs (endpoint: Endpoint, address: BootstrapAddress): boolean {
  return address.id === endpoint.id || (!isDnsAddr(address) && (isWeb(address) ? endpoint.web.addresses() : endpoint.localAddresses()).some(local => sameAddress(local, address)))
}

/**
 * One attempt to get a first answer out of the network
 */
export class BootstrapAttempt {
  private readonly endpoint: Endpoint
  private readonly log: Log
  private readonly web: WebFallback
  private readonly onBootstrap: (from: MessageSource) => void
  private readonly first = Promise.withResolvers<Answer | undefined>()
  private readonly over = new AbortController()
  private readonly tried: string[] = []
  private readonly problems = new Map<BootstrapAddress, string>()
  private readonly ownNames = new Set<NamedAddress>()
  private contactsTried = 0
  private answered = false

  /**
   * What has become of each web address so far
   */
  private readonly webOutcomes = new Map<string, string>()

  /**
   * `onBootstrap` is told each bootstrap node that answers, even after the first
   */
  constructor ({ endpoint, log }: { endpoint: Endpoint, log: Log }, web: WebFallback, onBootstrap: (from: MessageSource) => void) {
    this.endpoint = endpoint
    this.log = log
    this.web = web
    this.onBootstrap = onBootstrap
  }

  /**
   * Resolves with the first answer, or with none if there is nobody but
   * ourselves to ask. Rejects with `JoinError`, or when we stop.
   */
  async run ({ bootstrap, remembered }: BootstrapTargets, timeout: number): Promise<Answer | undefined> {
    const { clock, signal, roundTrips, udpObstacle } = this.endpoint
    const calls = [this.callAll(bootstrap.flatMap(address => isDnsAddr(address) ? [] : address), remembered), ...bootstrap.filter(isDnsAddr).map(async address => this.callDnsAddr(address))]

    // the calls fail only by being ended
    Promise.all(calls).then(() => { this.first.resolve(undefined) }, () => {})

    try {
      // an answer that came too late for its request shows that the next is on its way
      const answer = await within(clock, timeout, this.first.promise, signal) ?? await within(clock, 2 * roundTrips.slowLink, this.first.promise, signal)

      if (answer == null && this.tried.length + this.problems.size + this.contactsTried + this.webOutcomes.size > 0) {
        throw this.failure(timeout)
      }

      if (answer == null && udpObstacle != null) {
        throw new NobodyAskedError(`this node cannot be the first, since ${udpObstacle}; give a web address as bootstrap`)
      }

      return answer
    } finally {
      this.over.abort()
    }
  }

  private async callAll (bootstrap: NodeAddress[], remembered: Member[]): Promise<void> {
    const { udpObstacle, web } = this.endpoint
    const byUdp = bootstrap.filter(address => !isWeb(address) && (udpObstacle == null || !web.options.fallback))
    const udpCalls = Promise.all([...byUdp.map(async address => this.callBootstrap(address)), this.callRemembered(remembered, byUdp.length > 0)])

    await Promise.all([udpCalls, this.callWebPorts(bootstrap, udpCalls)])
  }

  /**
   * The outcome of a DNS query, or `undefined` with the problem noted
   */
  private async resolved<T> (address: BootstrapAddress, name: string, query: Promise<T>): Promise<T | undefined> {
    try {
      this.problems.set(address, `${name} did not resolve in time`)
      const outcome = await query
      this.problems.delete(address)

      return outcome
    } catch (err) {
      this.problems.set(address, `${name} did not resolve (${(err as Error & { code?: string }).code ?? (err as Error).message})`)
    }
  }

  private async callDnsAddr (address: DnsAddr): Promise<void> {
    const nodes = await this.resolved(address, formatBootstrap(address), resolveDnsAddr(this.endpoint, address, this.over.signal))

    if (nodes != null) {
      await this.callAll(nodes.filter(node => !isOurs(this.endpoint, node)), [])
    }
  }

  private async callBootstrap (named: NamedAddress): Promise<void> {
    const { endpoint, problems } = this
    let addresses = await this.resolved(named, named.host, endpoint.resolve(named, { signal: this.over.signal }))

    if (addresses == null) {
      return
    }

    addresses = addresses.filter(({ host }) => scopeOf(host) !== 'unusable')

    // one attempt may be too short for them all
    if (addresses.length > ADDRESSES_PER_WAVE) {
      addresses = shuffled(endpoint.random, addresses)
    }

    if (addresses.length === 0) {
      problems.set(named, `no socket of this node can reach ${formatAddress(named)}`)
    } else if (addresses.every(address => isOurs(endpoint, address))) {
      this.ownNames.add(named)
    }

    await Promise.all(addresses.filter(address => !isOurs(endpoint, address)).map(async (address, index) => {
      if (index >= ADDRESSES_PER_WAVE) {
        await sleep(endpoint.clock, Math.floor(index / ADDRESSES_PER_WAVE) * WAVE_INTERVAL, this.over.signal)
      }

      this.tried.push(formatAddress(address) + (named.id == null ? '' : ` as ${named.id.slice(0, 8)}…`))

      while (!await this.call({ id: named.id, address }, true)) {
        await sleep(endpoint.clock, REPEAT_DELAY, this.over.signal)
      }
    }))
  }

  private async callWebPorts (bootstrap: NodeAddress[], udpCalls: Promise<unknown>): Promise<void> {
    const { endpoint: { clock, confinement }, over: { signal } } = this
    await within(clock, UDP_HEAD_START, udpCalls, signal)

    // a proxy that we have is being asked as a remembered contact
    if (confinement.active && this.contactsTried > 0) {
      await sleep(clock, UDP_HEAD_START, signal)
    }

    if (!this.answered) {
      const answer = await this.web.call(bootstrap.filter(isWeb), bootstrap.filter(address => !isWeb(address) && !this.ownNames.has(address)), this.webOutcomes)

      if (answer != null) {
        this.first.resolve(answer)
      }
    }
  }

  private async callRemembered (contacts: Member[], giveWay: boolean): Promise<void> {
    const pause = async (delay: number): Promise<void> => sleep(this.endpoint.clock, delay, this.over.signal)

    while (contacts.length > 0) {
      const calls: Array<Promise<boolean>> = []

      for (let next = 0; next < contacts.length; next += WAVE_SIZE) {
        if (giveWay || next > 0) {
          await pause(WAVE_INTERVAL)
        }

        calls.push(...contacts.slice(next, next + WAVE_SIZE).map(async contact => this.call(contact, false)))
        this.contactsTried = Math.max(this.contactsTried, calls.length)
      }

      await Promise.all(calls)
      await pause(REPEAT_DELAY)
    }
  }

  private async call (to: Destination & Pick<Member, 'v0'>, isBootstrap: boolean): Promise<boolean> {
    const { endpoint } = this
    const answer = await findNode(endpoint, to, endpoint.id, familyOf(to.address.host), { v0: to.v0 }).catch(() => undefined)
    this.log('the %s node at %a %s', isBootstrap ? 'bootstrap' : 'remembered', to.address, answer == null ? 'did not answer' : 'answered')

    if (answer == null) {
      return false
    }

    if (isBootstrap) {
      this.onBootstrap(answer.from)
    }

    this.answered = true
    this.web.cancel()
    this.first.resolve(answer)

    return true
  }

  private failure (timeout: number): JoinError {
    const problems = listed([...this.problems.values()])
    const remembered = this.contactsTried === 0 ? [] : [`${this.contactsTried} remembered ${this.contactsTried === 1 ? 'contact' : 'contacts'}`]
    const tried = [...this.tried.length === 0 ? [] : [listed(this.tried)], ...remembered].join(' and ')

    const web = listed([...this.webOutcomes].map(([address, outcome]) => `${address} (${outcome})`))

    if (tried === '' && problems === '') {
      return new JoinError(`no web port let this node in: ${web}`)
    }

    const fallback = web === '' ? '' : ` Nor did a web port let this node in: ${web}`

    if (tried === '') {
      return new NobodyAskedError(`no bootstrap node could be asked: ${problems}${fallback === '' ? '' : `.${fallback}`}`)
    }

    const who = this.tried.length + this.problems.size === 0 ? 'known' : 'bootstrap'

    return new JoinError(`no ${who} node answered within ${timeout / 1000} s (tried ${tried}${problems === '' ? '' : `; ${problems}`}); is no node running there, is the network key wrong, or is UDP blocked?${fallback}`)
  }
}
