import { raceSignal } from 'race-signal'
import { UNWANTED, asError, within } from '../base/index.ts'
import { PortMappingError } from './errors.ts'
import { PROTOCOL_NAMES } from './internal.ts'
import type { MappingClient, MappingContext, PortGrant } from './client.ts'

/**
 * How long a protocol that has answered waits for one that we prefer
 */
const PREFERENCE_WAIT = 300

export interface Negotiation {
  readonly gateway: string

  /**
   * The preferred first
   */
  readonly clients: MappingClient[]
  readonly suggestedPort: number

  /**
   * Ends the discovery
   */
  readonly stopping: AbortSignal

  /**
   * Ends a request for a mapping too, whose answer we need in order to remove it
   */
  readonly stopped: AbortSignal
}

/**
 * Discovers all protocols side by side, and then asks by one at a time, so that no more than one mapping is made
 */
export async function negotiate ({ clock, log }: MappingContext, { gateway, clients, suggestedPort, stopping, stopped }: Negotiation): Promise<{ client: MappingClient, grant: PortGrant }> {
  const discovering = new AbortController()
  const failures = new Map<MappingClient, Error>()
  const spoken = new Set<MappingClient>()
  const fail = (client: MappingClient, error: unknown): void => { failures.set(client, asError(error)) }
  const discoveries = new Map(clients.map(client => [client, client.discover(discovering.signal).then(() => { spoken.add(client) }, (error: unknown) => { fail(client, error) })]))

  try {
    for (let left = clients; left.length > 0; left = clients.filter(client => !failures.has(client))) {
      await raceSignal(Promise.race(left.map(async client => discoveries.get(client))), stopping)

      const first = left.findIndex(client => spoken.has(client))
      await within(clock, PREFERENCE_WAIT, Promise.all(left.slice(0, Math.max(0, first)).map(async client => discoveries.get(client))), stopping)

      const client = left.find(client => spoken.has(client))
      const grant = await client?.map(suggestedPort, stopped).catch((error: unknown) => {
        log('%s failed: %e', PROTOCOL_NAMES[client.protocol], error)
        fail(client, error)
      })

      if (client != null && grant != null) {
        return { client, grant }
      }
    }
  } finally {
    discovering.abort(UNWANTED)
    await Promise.all(discoveries.values())
  }

  const reasons = clients.map(client => `${PROTOCOL_NAMES[client.protocol]}: ${failures.get(client)?.message}`).join('; ')

  throw new PortMappingError(`the router at ${gateway} mapped no port (${reasons}); turn on UPnP or NAT-PMP in its settings, or forward a port by hand`)
}
