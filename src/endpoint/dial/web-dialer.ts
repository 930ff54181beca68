import { isIP } from '@chainsafe/is-ip'
import { setMaxListeners } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { UNWANTED, asError, within } from '../../base/index.ts'
import { NO_PORT, WebPorts, compareScopes, formatWebAddress, scopeOf, toPeerId } from '../../wire/index.ts'
import { WebPortList, readWebPort, reachOfWeb } from '../carrier/web/ports.ts'
import { RequestTimeoutError } from '../errors.ts'
import type { Address, Contact, Scope, ValueOf, WebAddress } from '../../wire/index.ts'
import type { WebCarrier } from '../carrier/web/carrier.ts'
import type { WebRoute } from '../carrier/web/route.ts'
import type { ChannelTable } from '../channel/table.ts'
import type { Context } from '../context.ts'
import type { Rpc } from '../rpc/interface.ts'

/**
 * How long each address has to itself before the next is tried beside it (RFC 8305, 5)
 */
const ATTEMPT_DELAY = 250

export interface WebDialerComponents {
  context: Context
  carrier: WebCarrier
  table: ChannelTable
  rpc: Rpc
}

interface Greeting {
  readonly route: WebRoute
  readonly contact: Contact
}

/**
 * A first node behind a NAT knows only its private address, and the one that we dialled is then the better guess
 */
function udpAddressOf (named: Address, { host }: WebAddress): Address {
  return isIP(host) && compareScopes(scopeOf(host), scopeOf(named.host)) > 0 ? { host, port: named.port } : named
}

/**
 * Connects to web ports, and learns who is behind each and which others there are
 */
export class WebDialer {
  readonly ports = new WebPortList()
  private readonly components: WebDialerComponents

  /**
   * How far away each server is that we have dialled, and so where it may send us
   */
  private readonly scopes = new WeakMap<WebRoute, Scope>()

  constructor (components: WebDialerComponents) {
    this.components = components
  }

  /**
   * Races the addresses, and keeps the first at which a node answers. `onFailure` is told what went wrong
   * with each. The result is `undefined` if all fail; it rejects only by the signal.
   */
  async connect (addresses: WebAddress[], signal: AbortSignal, onFailure: (address: WebAddress, reason: Error) => void = () => {}): Promise<Contact | undefined> {
    const { context: { clock, log }, carrier, table } = this.components
    const race = new AbortController()
    const winner = Promise.withResolvers<Contact>()
    const attempts: Array<Promise<void>> = []
    setMaxListeners(0, race.signal)

    const attempt = async (address: WebAddress): Promise<void> => {
      try {
        const { route, contact } = await this.greet(address, race.signal)
        carrier.adopt(route, contact)
        race.abort(UNWANTED)
        winner.resolve(contact)
        log('connected to %p at %s', contact.id, formatWebAddress(address))

        // a channel that was relayed until now moves here
        table.tryCandidate(contact.id, route).catch((error: unknown) => { log('%p refused a channel: %e', contact.id, error) })
      } catch (error) {
        if (!race.signal.aborted) {
          log('could not connect to %s: %e', formatWebAddress(address), error)
          onFailure(address, asError(error))
        }
      }
    }

    try {
      for (const address of addresses) {
        if (!race.signal.aborted) {
          attempts.push(attempt(address))
          await within(clock, ATTEMPT_DELAY, Promise.race([winner.promise, attempts.at(-1)]), signal)
        }
      }

      return await raceSignal(Promise.race([winner.promise, Promise.all(attempts).then(() => undefined)]), signal)
    } finally {
      race.abort(UNWANTED)
    }
  }

  /**
   * Asks a server that we are connected to for more web ports. It never rejects.
   */
  async refresh (contact: Contact): Promise<void> {
    const { carrier, rpc } = this.components
    const route = carrier.routeTo(contact.address)
    const reply = route == null ? undefined : await rpc.request(WebPorts, { ...contact, route }, {}).catch(() => undefined)

    if (route != null && reply != null) {
      this.learn(reply.body, this.scopes.get(route) ?? 'global')
    }
  }

  private async greet (address: WebAddress, signal: AbortSignal): Promise<Greeting> {
    const { carrier, rpc } = this.components
    const route = await carrier.dial(address, signal)

    try {
      const { body, from } = await rpc.request(WebPorts, { address: route.address, route }, {}, { signal, attempts: 4 })
      const contact = { id: from.id, address: udpAddressOf(body.own.address, address) }
      signal.throwIfAborted()

      if (from.id !== (address.id ?? from.id)) {
        throw new Error(`the node there is ${toPeerId(from.id).toString()}, not the one that the address names`)
      }

      if (contact.address.port === NO_PORT) {
        throw new Error('the node there listens on no UDP port')
      }

      this.scopes.set(route, reachOfWeb(address))
      this.learn(body, reachOfWeb(address))

      // what has just worked may be an address that the server does not know of itself
      this.ports.add({ ...contact, web: [{ ...address, id: from.id }, ...readWebPort(body.own, reachOfWeb(address)).web.filter(other => formatWebAddress(other) !== formatWebAddress(address))] })

      return { route, contact }
    } catch (error) {
      carrier.drop(route, asError(error).message)
      throw error instanceof RequestTimeoutError ? new Error('it connected, but no node answered; a private network is silent to those without its key') : error
    }
  }

  private learn ({ others }: ValueOf<typeof WebPorts.reply.body>, scope: Scope): void {
    others.filter(({ id }) => id !== this.components.context.id).forEach(port => { this.ports.add(readWebPort(port, scope)) })
  }
}
