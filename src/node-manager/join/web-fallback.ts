import { UNWANTED, shuffled, within } from '../../base/index.ts'
import { findNode } from '../../lookup/runner.ts'
import { WEB_DIAL_TIMEOUT } from '../../platform/web.ts'
import { familyOf, formatWebAddress, toWebMultiaddr } from '../../wire/index.ts'
import type { Endpoint } from '../../endpoint/internal.ts'
import type { Answer } from '../../lookup/interface.ts'
import type { NamedAddress, WebAddress } from '../../wire/index.ts'

const HTTPS_PORT = 443

/**
 * So that those which we have learnt of leave time for the others
 */
const MAX_LEARNT = 8

/**
 * Where a node with this UDP address would have its web port
 */
function guessWebPorts (address: NamedAddress): WebAddress[] {
  return [...new Set([HTTPS_PORT, address.port])].map(port => ({ ...address, scheme: 'wss', port }))
}

/**
 * Gets us in by a web port
 */
export class WebFallback {
  private readonly endpoint: Endpoint
  private readonly dials = new Set<AbortController>()

  constructor (endpoint: Endpoint) {
    this.endpoint = endpoint
  }

  /**
   * Tries the web addresses that were given, some that we have learnt of, and those that the `others` may have.
   * `outcomes` is kept up to date for each. It never rejects.
   */
  async call (given: WebAddress[], others: NamedAddress[], outcomes: Map<string, string>): Promise<Answer | undefined> {
    const { id, clock, confinement, webDialer, signal } = this.endpoint
    const addresses = this.choose(given, others)
    const dial = new AbortController()
    addresses.forEach(address => outcomes.set(formatWebAddress(address), 'no answer'))
    this.dials.add(dial)

    const connecting = webDialer.connect(addresses, dial.signal, (address, reason) => outcomes.set(formatWebAddress(address), reason.message))
    const contact = await within(clock, WEB_DIAL_TIMEOUT, connecting, signal).catch(() => undefined)
    dial.abort(UNWANTED)

    if (!this.dials.delete(dial) || contact == null) {
      return undefined
    }

    this.cancel()
    confinement.enter([], 'a web port has answered before any node did over UDP')

    return findNode(this.endpoint, contact, id, familyOf(contact.address.host)).catch(() => undefined)
  }

  /**
   * Some node has answered, so the dials under way are not needed
   */
  cancel (): void {
    this.dials.forEach(dial => { dial.abort(UNWANTED) })
    this.dials.clear()
  }

  private choose (given: WebAddress[], others: NamedAddress[]): WebAddress[] {
    const { random, web, webDialer } = this.endpoint
    const isUsable = (address: WebAddress): boolean => web.obstacle(address) == null
    const learnt = shuffled(random, webDialer.ports.all()).flatMap(server => server.web).filter(isUsable).slice(0, MAX_LEARNT)
    const guessed = web.options.fallback ? others.flatMap(guessWebPorts).filter(isUsable) : []

    // the ID and the hash count, since a node may have come back with new ones
    return [...new Map([...given, ...learnt, ...guessed].map(address => [toWebMultiaddr(address).toString(), address])).values()]
  }
}
