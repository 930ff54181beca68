import { AbortError, TypedEventEmitter, peerDiscoverySymbol, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { CapacityError, abortSignal, bytesOrText, checkOptions, concat, fromText, integer, invalid, listOf, shareEventLoop, started, within } from '../base/index.ts'
import { sha256 } from '../crypto/hash.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { routingOf } from '../node-manager/internal.ts'
import { MAX_AGE, TopicLink, idFromBytes, toPeerId } from '../wire/index.ts'
import { TopicConnections } from './connections.ts'
import { Topic } from './topic.ts'
import type { TopicDiscovery, TopicDiscoveryComponents, TopicDiscoveryEvents, TopicDiscoveryInit } from './interface.ts'
import type { TopicComponents } from './topic.ts'
import type { Rule } from '../base/index.ts'
import type { NodeId } from '../wire/index.ts'
import type { AbortOptions, PeerDiscoveryEvents, PeerId, Startable } from '@libp2p/interface'

/**
 * How long a stop waits for our announcements to be withdrawn, and our tags removed
 */
const STOP_GRACE = 500

/**
 * A topic's ID, and what a warning calls it
 */
const topicName: Rule<[id: NodeId, label: string]> = (value, name) => {
  const bytes = bytesOrText(value, name)

  if (bytes.length === 0) {
    throw invalid(name, 'a name of at least 1 byte', value)
  }

  const id = idFromBytes(sha256(concat([fromText('tesseras topic 1\0'), bytes])))

  return [id, typeof value === 'string' ? JSON.stringify(value.slice(0, 80)) : id]
}

const RULES = { topics: listOf(topicName), maxPeers: integer(16, 8, 256), maxTopics: integer(64) }
const CALL_RULES = { signal: abortSignal }

export class TopicService extends TypedEventEmitter<TopicDiscoveryEvents> implements TopicDiscovery, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/topic-discovery'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/topic-discovery', '@libp2p/peer-discovery']
  readonly [serviceDependencies] = ['@libp2p-tesseras/kademlia']
  readonly [peerDiscoverySymbol] = new TypedEventEmitter<PeerDiscoveryEvents>()

  readonly #components: TopicDiscoveryComponents
  private readonly maxPeers: number
  private readonly maxTopics: number

  /**
   * What has been joined. It outlasts a stop.
   */
  private readonly labels = new Map<NodeId, string>()
  private readonly topics = new Map<NodeId, Topic>()
  #running?: TopicComponents

  constructor (components: TopicDiscoveryComponents, init: TopicDiscoveryInit) {
    const { topics, maxPeers, maxTopics } = checkOptions('topicDiscovery', init, RULES)

    super()
    this.#components = components
    this.maxPeers = maxPeers
    this.maxTopics = maxTopics
    topics.forEach(([id, label]) => { this.add(id, label) })
    shareEventLoop<TopicDiscovery>(this, ['join', 'leave'], () => endpointOf(components).timeSlice)
  }

  start (): void {
    const { topics, maxPeers } = this
    const components = this.#components
    const endpoint = endpointOf(components)
    const log = endpoint.logFor('topics')
    const connections = new TopicConnections(components, endpoint, log)
    const lose = (peer: NodeId, reason: string): void => { topics.forEach(topic => { topic.handleLoss(peer, reason) }) }

    this.#running = {
      endpoint,
      routing: routingOf(components),
      kademlia: components.kademlia,
      privateKey: components.privateKey,
      connections,
      counters: endpoint.stats.counters('topic_links', 'Links in topics: made, ended, refused for lack of room, and asked for in vain', ['linked', 'unlinked', 'refused', 'unreachable']),
      log,
      maxPeers,
      warn: warning => { this.safeDispatchEvent('warning', { detail: warning }) }
    }

    connections.onFound.on(peer => this[peerDiscoverySymbol].safeDispatchEvent('peer', { detail: { id: toPeerId(peer), multiaddrs: [] } }))
    connections.onLost.on(lose)
    endpoint.channels.onClose.on(({ peer }) => { lose(peer, 'its channel closed') })
    endpoint.rpc.handle(TopicLink, (request, from) => topics.get(request.topic)?.handleRequest(from.id, request) ?? { member: false, linked: false, age: MAX_AGE, referrals: [] })
    endpoint.stats.gauges('topics', 'Topics joined, those in which we announce ourselves, and our links in all', () => ({
      joined: topics.size,
      announced: [...topics.values()].filter(({ mesh }) => mesh.announcing.active).length,
      links: [...topics.values()].reduce((sum, { mesh }) => sum + mesh.links.size, 0)
    }))
  }

  afterStart (): void {
    this.labels.forEach((label, id) => this.enter(id, label))
  }

  async beforeStop (): Promise<void> {
    const leaving = [...this.topics.values()]
    const running = this.#running

    this.#running = undefined
    this.topics.clear()

    if (running != null && leaving.length > 0) {
      const withdrawals = leaving.map(async topic => topic.leave(new AbortError('the node has stopped')))

      await within(running.endpoint.clock, STOP_GRACE, Promise.all([...withdrawals, running.connections.tagging]))
    }
  }

  stop (): void {}

  async join (name: Uint8Array | string, options: AbortOptions = {}): Promise<void> {
    const [id, label] = topicName(name, 'a topic')
    const { signal } = checkOptions('join', options, CALL_RULES)

    signal?.throwIfAborted()
    await raceSignal(this.enter(id, label).entered(), signal)
  }

  async leave (name: Uint8Array | string, options: AbortOptions = {}): Promise<void> {
    const [id] = topicName(name, 'a topic')
    const { signal } = checkOptions('leave', options, CALL_RULES)
    const topic = this.topics.get(id)

    signal?.throwIfAborted()
    this.labels.delete(id)
    this.topics.delete(id)

    if (topic != null) {
      await raceSignal(topic.leave(new AbortError('the topic was left')), signal)
    }
  }

  getPeers (name: Uint8Array | string): PeerId[] {
    const [id] = topicName(name, 'a topic')

    return [...this.topics.get(id)?.mesh.links.keys() ?? []].filter(peer => this.#running?.connections.isConnected(peer)).map(toPeerId)
  }

  private add (id: NodeId, label: string): void {
    if (!this.labels.has(id) && this.labels.size >= this.maxTopics) {
      throw new CapacityError(`too many topics: topicDiscovery.maxTopics is ${this.maxTopics}`)
    }

    this.labels.set(id, label)
  }

  private enter (id: NodeId, label: string): Topic {
    const running = started(this.#running)
    this.add(id, label)
    const topic = this.topics.get(id) ?? new Topic(running, id, label)
    this.topics.set(id, topic)

    return topic
  }
}
