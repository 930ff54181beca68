import { setImmediate } from 'node:timers/promises'
import { object, optional } from '../base/index.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { NoPeersError } from '../kademlia/index.ts'
import { createNode } from '../node/create-node.ts'
import { compareScopes, formatAddress, parseAddress, scopeOf, toMultiaddr } from '../wire/index.ts'
import { UsageError } from './errors.ts'
import { mappingFields } from './port-mapping.ts'
import type { Call } from './command.ts'
import type { NODE_FLAGS } from './node-flags.ts'
import type { Output } from './output.ts'
import type { MappingFields } from './port-mapping.ts'
import type { CreateNodeInit, TesserasNode } from '../node/create-node.ts'
import type { WebInit } from '../platform/web.ts'
import type { Preset } from '../presets.ts'
import type { Address } from '../wire/index.ts'
import type { Multiaddr } from '@multiformats/multiaddr'

export type NodeCall = Call<typeof NODE_FLAGS> & { flags: { preset?: Preset[] } }

/**
 * - `server`: holds records and helps others, if strangers can reach it
 * - `guest`: can be reached by its ID, but will soon leave, so nobody may come to depend on it
 * - `visitor`: a guest that only calls others
 */
export type NodeRole = 'server' | 'guest' | 'visitor'

/**
 * Flags over the config file, which may have said the same thing under a service's key. There is a web port only if `web` opens one.
 */
export function nodeInit ({ flags, options, signal }: NodeCall, role: NodeRole, web?: WebInit): CreateNodeInit {
  const overlay = <T extends object>(service: keyof CreateNodeInit, changes: T): T => ({
    ...optional(object())(options[service], service),
    ...Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== undefined)) as T
  })

  if (flags.v0 && flags['network-key'] != null) {
    throw new UsageError('--v0 does not go with a network key, since v0 nodes cannot join a private network')
  }

  if (flags['port-mapping'] && flags['outside-port'] != null) {
    throw new UsageError('--port-mapping does not go with --outside-port, since the router chooses the outside port')
  }

  const asClient = { ...optional(object())(options.udpEndpoint?.web ?? options.web, 'web'), listen: [] }

  return {
    ...options,
    preset: flags.preset ?? options.preset,
    v0: flags.v0,
    portMapping: flags['port-mapping'],
    listen: flags.listen,
    dataDir: flags['data-dir'],
    mdns: flags.mdns,
    signal,
    udpEndpoint: overlay('udpEndpoint', { networkKey: flags['network-key'], outsidePort: flags['outside-port'], web: web ?? asClient, serve: role === 'server' ? undefined : false }),
    nodeManager: overlay('nodeManager', { bootstrap: flags.bootstrap }),
    natDetector: overlay('natDetector', { nat: flags.nat }),
    dtun: overlay('dtun', { register: role === 'visitor' ? false : undefined })
  }
}

export function hasBootstrap ({ flags, options }: NodeCall): boolean {
  return (flags.bootstrap ?? options.nodeManager?.bootstrap ?? []).length > 0
}

export function requireNetwork (call: NodeCall): void {
  if (!hasBootstrap(call) && !call.flags.mdns && call.flags['data-dir'] == null) {
    throw new UsageError('there is no network to join; give --bootstrap HOST:PORT, or set TESSERAS_BOOTSTRAP')
  }
}

/**
 * `use` is called in time to hear the events of the node's start
 */
export async function withNode<T, Node extends TesserasNode> ({ output }: NodeCall, starting: Promise<Node>, use: (node: Node) => Promise<T>): Promise<T> {
  const node = await starting

  node.services.udpEndpoint.addEventListener('warning', ({ detail }) => { output.warn(detail) })
  node.services.nodeGraph.addEventListener('warning', ({ detail }) => { output.warn(detail) })
  node.services.dtun.addEventListener('warning', ({ detail }) => { output.warn(detail) })
  node.services.kademlia.addEventListener('warning', ({ detail }) => { output.warn(detail) })

  try {
    return await use(node)
  } finally {
    // the warnings of the start come a turn after it, and a quick job may be done by then
    await setImmediate()
    await node.stop()
  }
}

/**
 * Rejects unless the node has somebody to ask
 */
export async function checkJoined ({ services: { nodeManager, nodeGraph } }: TesserasNode, call: NodeCall): Promise<void> {
  await nodeManager.joined({ signal: call.signal })

  if (nodeGraph.count() > 0) {
    return
  }

  if (hasBootstrap(call)) {
    throw new NoPeersError('found no node that serves; a bootstrap node must run tesseras serve where strangers can reach it, and tesseras-dht 0.1.0 needs --v0')
  }

  throw new NoPeersError(`${call.flags.mdns ? 'no node answered on the LAN' : 'the data folder knows of no other node'}; give --bootstrap HOST:PORT`)
}

/**
 * Joins the network for the length of one job. A job that knows its peer's `addresses` can do without the network.
 */
export async function visit<T> (call: NodeCall, job: (node: TesserasNode) => Promise<T>, addresses: string[] = []): Promise<T> {
  if (addresses.length === 0) {
    requireNetwork(call)
  }

  return withNode(call, createNode(nodeInit(call, 'visitor')), async node => {
    if (addresses.length === 0) {
      await checkJoined(node, call)
    }

    return job(node)
  })
}

export function hostAndPort (address: Multiaddr): string {
  return formatAddress(parseAddress(address))
}

/**
 * Where others may find the node, those that reach farthest first
 */
export function addressesOf (node: TesserasNode): Address[] {
  const outside = node.services.natDetector.getReports().flatMap(({ state, observed }) => state === 'global' ? observed.map(address => parseAddress(address)) : [])
  const distinct = new Map([...outside, ...endpointOf(node.services).localAddresses()].map(address => [formatAddress(address), address]))

  return [...distinct.values()].sort((a, b) => compareScopes(scopeOf(b.host), scopeOf(a.host)))
}

export function readyEvent (node: TesserasNode): { event: 'ready', peerId: string, addresses: string[], web?: string[], portMapping?: MappingFields } {
  const web = node.services.udpEndpoint.getWebAddresses().map(String)

  return { event: 'ready', peerId: node.peerId.toString(), addresses: addressesOf(node).map(address => toMultiaddr(address, endpointOf(node.services).id).toString()), web: web.length === 0 ? undefined : web, portMapping: mappingFields(node) }
}

export function reportOffline ({ message }: Error, output: Output): void {
  output.note({ event: 'offline', message }, `offline, and still trying: ${message}`)
}

export function reportOutages ({ services: { nodeManager } }: TesserasNode, output: Output): void {
  nodeManager.addEventListener('offline', ({ detail }) => { reportOffline(detail, output) })
  nodeManager.addEventListener('online', () => { output.note({ event: 'online' }, 'online') })
}
