import { sleep, unlessThrown } from '../../base/index.ts'
import { ipOf, isPlainUdp, mayName, parseAddress, scopeOf, toNodeId } from '../../wire/index.ts'
import type { Joiner } from './joiner.ts'
import type { Clock } from '../../base/index.ts'
import type { Log } from '../../endpoint/internal.ts'
import type { Directory } from '../table/directory.ts'
import type { Connection, IdentifyResult, Libp2pEvents, PeerStore, TypedEventTarget } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * In ms. A join brings a NAT test and a registration, which would double the time that a peer nearby takes to answer the dial's first stream.
 */
const JOIN_DELAY = 25

export interface DialledPeersComponents {
  events: TypedEventTarget<Libp2pEvents>
  peerStore: PeerStore
  directory: Directory
  joiner: Joiner
  clock: Clock
  log: Log
}

/**
 * Joins through the peers that libp2p dials, as it does those of `@libp2p/bootstrap`. Only a node with no
 * live contact does, so a dial never merges two networks, and a peer that dials us never chooses ours.
 */
export function joinThroughDialledPeers ({ events, peerStore, directory, joiner, clock, log }: DialledPeersComponents, signal: AbortSignal): void {
  async function consider ({ direction, remotePeer, remoteAddr }: Connection, named: Multiaddr[] = []): Promise<void> {
    if (direction !== 'outbound' || remotePeer.type !== 'Ed25519' || directory.hasLive()) {
      return
    }

    await sleep(clock, JOIN_DELAY, signal).catch(() => {})

    const host = ipOf(remoteAddr)
    const stored = await peerStore.get(remotePeer).then(({ addresses }) => addresses.map(({ multiaddr }) => multiaddr), () => [])
    const candidates = isPlainUdp(remoteAddr) ? [remoteAddr] : [...named, ...stored].filter(address => isPlainUdp(address) && mayName(host == null ? 'global' : scopeOf(host), address))
    const addresses = [...new Set(candidates.map(String))].flatMap(address => unlessThrown(() => parseAddress(address)) ?? [])

    if (addresses.length > 0 && !signal.aborted && !directory.hasLive()) {
      log('libp2p has dialled %p, and we know no live node, so we ask it', toNodeId(remotePeer))
      await joiner.meet(toNodeId(remotePeer), addresses.map(({ host, port }) => ({ host, port })))
    }
  }

  const onOpen = ({ detail }: CustomEvent<Connection>): void => { void consider(detail) }
  const onIdentify = ({ detail }: CustomEvent<IdentifyResult>): void => { void consider(detail.connection, detail.listenAddrs) }

  events.addEventListener('connection:open', onOpen)
  events.addEventListener('peer:identify', onIdentify)
  signal.addEventListener('abort', () => {
    events.removeEventListener('connection:open', onOpen)
    events.removeEventListener('peer:identify', onIdentify)
  })
}
