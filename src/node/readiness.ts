import { setMaxListeners } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { within } from '../base/index.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { kademliaOf } from '../kademlia/internal.ts'
import type { Notices } from './notices.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { TesserasServices } from '../tesseras.ts'
import type { Libp2p } from '@libp2p/interface'

/**
 * Long enough for the answer to a second multicast query
 */
const LAN_WAIT = 1_500

/**
 * Nobody can listen to a node before they have it. So this catches what the
 * node reports while it starts, and the returned function reports it again.
 */
function holdEvents ({ udpEndpoint, nodeManager, nodeGraph, dtun, topicDiscovery, kademlia }: TesserasServices): () => void {
  const held: Array<() => void> = []
  const holding = new AbortController()
  const options = { signal: holding.signal }
  setMaxListeners(0, holding.signal)

  nodeManager.addEventListener('offline', ({ detail }) => held.push(() => nodeManager.status === 'offline' && nodeManager.safeDispatchEvent('offline', { detail })), options)
  udpEndpoint.addEventListener('warning', ({ detail }) => held.push(() => udpEndpoint.safeDispatchEvent('warning', { detail })), options)
  nodeGraph.addEventListener('warning', ({ detail }) => held.push(() => nodeGraph.safeDispatchEvent('warning', { detail })), options)
  dtun.addEventListener('warning', ({ detail }) => held.push(() => dtun.getRendezvous().length === 0 && dtun.safeDispatchEvent('warning', { detail })), options)
  topicDiscovery.addEventListener('warning', ({ detail }) => held.push(() => topicDiscovery.safeDispatchEvent('warning', { detail })), options)
  kademlia.addEventListener('warning', ({ detail }) => held.push(() => kademlia.safeDispatchEvent('warning', { detail })), options)

  return () => {
    holding.abort()
    held.forEach(report => { report() })
  }
}

async function meetNeighbour ({ nodeManager, nodeGraph }: TesserasServices, { clock }: Endpoint): Promise<void> {
  if (nodeGraph.count() > 0) {
    return
  }

  const met = new Promise<true>(resolve => { nodeManager.addEventListener('contact:added', () => { resolve(true) }, { once: true }) })

  if (await within(clock, LAN_WAIT, met) === true) {
    await nodeManager.join().catch(() => {})
  }
}

/**
 * Starts a node, and waits until it has joined and can be reached by its ID, or
 * has found that nobody answers. If that fails, the node is stopped again.
 */
export async function startAndJoin (node: Libp2p<TesserasServices>, { mdns, signal }: { mdns: boolean, signal?: AbortSignal }): Promise<void> {
  const { services } = node
  const endpoint = endpointOf(services)
  const releaseEvents = holdEvents(services)

  try {
    await node.start()
  } catch (error) {
    await endpoint.checkListeners()
    throw error
  }

  try {
    await raceSignal(services.nodeManager.joined().catch(() => {}), signal)

    if (mdns) {
      await raceSignal(meetNeighbour(services, endpoint), signal)
    }

    await services.portMapper?.ready({ signal })
    await services.dtun.ready({ signal })
  } catch (error) {
    await node.stop()
    throw error
  }

  endpoint.clock.defer(releaseEvents)
}

/**
 * Makes a data folder's notices warnings of `kademlia`, from when the node runs and its owner can listen
 */
export function passOnNotices (node: Libp2p<TesserasServices>, notices: Notices): void {
  const listen = (): void => { notices.listen(warning => kademliaOf(node.services)?.warn(warning)) }

  if (node.status === 'started') {
    endpointOf(node.services).clock.defer(listen)
  } else {
    node.addEventListener('start', listen, { once: true })
  }
}
