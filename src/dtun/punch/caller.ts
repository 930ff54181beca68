import { compareDistance, sharedBits } from '../../wire/index.ts'
import { PunchError } from '../errors.ts'
import { observedOn } from '../observed.ts'
import { PunchInitiator } from './initiator.ts'
import type { PunchInitiatorComponents, RendezvousLine } from './initiator.ts'
import type { DiscoveryHandle } from '../../endpoint/internal.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Contact, NodeId } from '../../wire/index.ts'
import type { PunchFailure } from '../errors.ts'

const MAX_RENDEZVOUS_TRIED = 4

/**
 * A node may well be a peer's rendezvous if it is as close to the peer as this many nodes are to us
 */
const NEIGHBOURS = 6

/**
 * The most channels that one discovery opens on a guess
 */
const MAX_GUESSES = 3

export interface CallerComponents extends PunchInitiatorComponents {
  routing: Routing
}

/**
 * Picks the rendezvous for the punches of one discovery. A call needs a channel to the
 * rendezvous, so that to the likeliest is opened while the lookup's question is on its way.
 */
export class Caller {
  private readonly components: CallerComponents
  private readonly discovery: DiscoveryHandle

  private readonly guesses: Array<{ id: NodeId, line: Promise<RendezvousLine> }> = []
  private readonly untried: Contact[] = []
  private found = Promise.withResolvers<void>()

  constructor (components: CallerComponents, discovery: DiscoveryHandle) {
    this.components = components
    this.discovery = discovery
  }

  /**
   * The lookup is asking this node
   */
  handleAsk (node: Contact): void {
    const { guesses, discovery: { peer }, components: { endpoint: { id: self, confinement }, routing, log } } = this
    const edge = routing.closest(self, NEIGHBOURS).at(NEIGHBOURS - 1)
    const near = edge == null || sharedBits(node.id, peer) >= sharedBits(edge.id, self)

    if (near && !confinement.active && node.id !== peer && guesses.length < MAX_GUESSES && guesses.every(({ id }) => compareDistance(peer, node.id, id) < 0)) {
      log('%p may be a rendezvous of %p, so we get a channel to it ready', node.id, peer)
      const line = this.openLine(node)
      guesses.push({ id: node.id, line })

      // its failure matters only if we come to call through it
      line.catch(() => {})
    }
  }

  /**
   * This node holds the peer's registration
   */
  handleRendezvous (rendezvous: Contact): void {
    this.untried.push(rendezvous)
    this.found.resolve()
    this.found = Promise.withResolvers()
  }

  /**
   * Calls through each rendezvous as it turns up, until one gets through. Tells how the punch failed, if it did.
   */
  async punch (locating: Promise<unknown>, mayPunch: () => Promise<boolean>): Promise<PunchFailure | undefined> {
    let failure: PunchFailure = 'silent'

    for (let tried = 0; tried < MAX_RENDEZVOUS_TRIED; tried++) {
      if (this.untried.length === 0) {
        await Promise.race([locating, this.found.promise])
      }

      if (this.untried.length === 0) {
        break
      }

      if (!await mayPunch()) {
        return 'hopeless'
      }

      try {
        await new PunchInitiator(this.components, this.discovery).run(this.nextLine())

        return undefined
      } catch (error) {
        if (!(error instanceof PunchError)) {
          throw error
        }

        if (error.failure === 'split') {
          failure = 'missed'
        } else if (error.failure !== 'silent') {
          return error.failure
        }
      }
    }

    return failure
  }

  /**
   * To the rendezvous that answered first, unless one that we guessed is ready sooner
   */
  private async nextLine (): Promise<RendezvousLine> {
    const [first] = this.untried
    const guessed = this.guesses.map(async ({ id, line }) => Promise.all([line, this.whenFound(id)]).then(() => id))
    const toFirst = this.guesses.find(({ id }) => id === first.id)?.line ?? this.openLine(first)
    const chosen = await Promise.any([toFirst.then(() => first.id, () => first.id), ...guessed])
    this.untried.splice(this.untried.findIndex(({ id }) => id === chosen), 1)

    return this.guesses.find(({ id }) => id === chosen)?.line ?? toFirst
  }

  private async whenFound (rendezvous: NodeId): Promise<void> {
    while (!this.untried.some(({ id }) => id === rendezvous)) {
      await this.found.promise
    }
  }

  private async openLine ({ id, address }: Contact): Promise<RendezvousLine> {
    const { channels } = this.components.endpoint
    const { signal } = this.discovery

    // on an old channel, what it last said of our address may be out of date
    const refresh = channels.get(id) != null
    const channel = await channels.connect(id, { hints: [address], discover: false, signal })

    return { channel, ours: await observedOn(channel, { refresh, signal }) }
  }
}
