import { Hook, UNWANTED, asError, optionalComponent, sleep } from '../base/index.ts'
import { lenderOf } from '../node-manager/internal.ts'
import { toPeerId } from '../wire/index.ts'
import type { TopicDiscoveryComponents } from './interface.ts'
import type { Endpoint, Log } from '../endpoint/internal.ts'
import type { NodeId } from '../wire/index.ts'
import type { Connection } from '@libp2p/interface'

/**
 * libp2p's connection manager closes the connections of the least valued peers first
 */
const TAG = 'tesseras-topic'
const TAG_VALUE = 50

/**
 * When two dials cross, libp2p can drop both as duplicates. So the higher ID leaves the lower this long to dial.
 */
const HEAD_START = 2000

/**
 * Keeps the channel, and one libp2p connection, to each peer that we have a link to, in any number of topics
 */
export class TopicConnections {
  readonly onFound = new Hook<[peer: NodeId]>()
  readonly onLost = new Hook<[peer: NodeId, reason: string]>()

  /**
   * Changes of tags are written in turn. This resolves when the last one is.
   */
  tagging: Promise<unknown> = Promise.resolve()
  readonly #components: TopicDiscoveryComponents
  private readonly endpoint: Endpoint
  private readonly log: Log
  private readonly peers = new Map<NodeId, { links: number, released: AbortController }>()

  constructor (components: TopicDiscoveryComponents, endpoint: Endpoint, log: Log) {
    this.#components = components
    this.endpoint = endpoint
    this.log = log
  }

  hold (peer: NodeId): void {
    const held = this.peers.get(peer) ?? { links: 0, released: new AbortController() }
    const { signal } = held.released
    this.peers.set(peer, held)

    if (held.links++ === 0) {
      // renewals are too far apart to keep every NAT open
      const letGo = this.endpoint.channels.get(peer)?.hold()

      signal.addEventListener('abort', () => { letGo?.() })
      this.keep(peer, signal).catch((err: unknown) => {
        if (!signal.aborted) {
          this.onLost.emit(peer, `libp2p did not connect: ${asError(err).message}`)
        }
      })
    }
  }

  release (peer: NodeId): void {
    const held = this.peers.get(peer)

    if (held != null && --held.links === 0) {
      this.peers.delete(peer)
      held.released.abort(UNWANTED)
    }
  }

  isConnected (peer: NodeId): boolean {
    return optionalComponent(this.#components, 'connectionManager')?.getConnections(toPeerId(peer)).some(({ status }) => status === 'open') ?? true
  }

  private async keep (peer: NodeId, signal: AbortSignal): Promise<void> {
    const { id, clock } = this.endpoint
    const registrar = optionalComponent(this.#components, 'registrar')

    // listeners may call us, and so must not run in the middle of a topic's events
    await Promise.resolve()
    signal.throwIfAborted()
    this.onFound.emit(peer)

    if (registrar == null || signal.aborted) {
      return
    }

    this.tag(peer, { value: TAG_VALUE })
    signal.addEventListener('abort', () => { this.tag(peer) })

    if (id > peer) {
      await sleep(clock, HEAD_START, signal)
    }

    // gossipsub and its like open streams on every connection, and never close them
    const isBusy = ({ streams }: Connection): boolean => streams.some(({ protocol }) => registrar.getTopologies(protocol).length === 0)
    const { connection, release } = await lenderOf(this.#components).lend(peer, isBusy)
    const lose = (): void => { this.onLost.emit(peer, 'its connection closed') }

    if (signal.aborted) {
      release()
      return
    }

    signal.addEventListener('abort', () => {
      connection.removeEventListener('close', lose)
      release()
    })
    connection.addEventListener('close', lose)

    if (connection.status !== 'open') {
      lose()
    }
  }

  private tag (peer: NodeId, tag?: { value: number }): void {
    this.tagging = this.tagging
      .then(async () => this.#components.peerStore?.merge(toPeerId(peer), { tags: { [TAG]: tag } }))
      .catch((err: unknown) => { this.log('could not change the tag of %p: %e', peer, err) })
  }
}
