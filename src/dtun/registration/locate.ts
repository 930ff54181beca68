import { DtunFindValue, mayIntroduce } from '../../wire/index.ts'
import { Registrations } from '../statements.ts'
import { RENDEZVOUS_RANGE } from './registrar.ts'
import type { Endpoint, RequestOptions } from '../../endpoint/internal.ts'
import type { Answer } from '../../lookup/interface.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Address, Contact, Family, NodeId, Registration } from '../../wire/index.ts'

/**
 * A node that holds the peer's registration, or, without one, the peer itself
 */
export interface Located {
  readonly at: Contact
  readonly registration?: Registration
}

/**
 * Looks for a peer and for its registrations in one lookup, and reports each as
 * it turns up. `onLocated` returns true to end the lookup. Resolves with whether anyone answered.
 */
export async function locate (endpoint: Endpoint, routing: Routing, target: NodeId, signal: AbortSignal | undefined, onLocated: (located: Located) => boolean, onAsk?: (at: Contact) => void): Promise<boolean> {
  let answered = false
  let found = false

  const ask = async (family: Family, at: Contact, options: RequestOptions): Promise<Answer> => {
    onAsk?.(at)
    const { body, from } = await endpoint.rpc.request(DtunFindValue, at, { target, family }, options)
    const registration = body.registration == null ? undefined : Registrations.open(endpoint, target, target, body.registration)
    const located = from.id === target || registration != null
    answered = true
    found ||= located

    if (body.registration != null && registration == null) {
      endpoint.bans.report(from, 'a forged registration')
    }

    return { from, contacts: body.closest.contacts, done: located && onLocated({ at, registration }) }
  }

  // a peer that lacks one of our families has registered among the nodes of the other
  for (const family of routing.families()) {
    await routing.lookup(target, { signal, family, count: RENDEZVOUS_RANGE, ask: async (at, options) => ask(family, at, options) })

    if (found) {
      break
    }
  }

  return answered
}

/**
 * The first address that a peer or its registration gives for it
 */
export async function locateAddress (endpoint: Endpoint, routing: Routing, target: NodeId, signal?: AbortSignal): Promise<Address | undefined> {
  let found: Address | undefined

  await locate(endpoint, routing, target, signal, ({ at, registration }) => {
    found ??= registration == null ? at.address : [...registration.open, registration.outside].find(address => mayIntroduce(at.address, address))

    return found != null
  })

  return found
}
