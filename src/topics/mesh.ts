import { jitter, shuffled } from '../base/index.ts'
import { MAX_REFERRALS, compareDistance } from '../wire/index.ts'
import { Announcing } from './announcing.ts'
import { Candidates } from './candidates.ts'
import type { Random } from '../base/index.ts'
import type { LinkReply, LinkRequest, NodeId } from '../wire/index.ts'

const RENEW_INTERVAL = 20_000
const LINK_LIFETIME = 80_000
const MAX_ASKING = 16

/**
 * A peer that has not answered by then may be dead, so another is asked beside it
 */
const SLOW_ANSWER = 1000

export interface MeshInit {
  readonly self: NodeId
  readonly topic: NodeId
  readonly maxPeers: number
  readonly random: Random
}

export type MeshEvent =
  { kind: 'read' } |
  { kind: 'ask', peer: NodeId, action: 'link' | 'insist' } |
  { kind: 'linked', peer: NodeId } |
  { kind: 'unlinked', peer: NodeId, reason: string }

interface MeshLink {
  /**
   * We asked for it, and so we renew it
   */
  outbound: boolean
  expires: number
  renewAt: number
}

/**
 * One member's choice of neighbours in one topic, with no I/O and no clock. Its laws:
 *
 * 1. It has at most `maxPeers` links, and a quarter of those places are kept for peers of its own choice.
 * 2. It asks for more until that quarter is filled and it has 3/8 of `maxPeers`, or half if it announces.
 * 3. Announcers rank by their distance from the topic, and each but the first is linked to a *senior*, one that ranks before it.
 * 4. A member that gets no word of an announcer over its links becomes one.
 *
 * By 3 the announcers are connected, and by 4 everybody else is connected to them.
 */
export class Mesh {
  readonly links = new Map<NodeId, MeshLink>()
  readonly candidates: Candidates
  readonly announcing: Announcing
  private readonly init: MeshInit
  private readonly ownChoices: number
  private readonly asking = new Map<NodeId, { since: number, insists: boolean }>()
  private readonly events: MeshEvent[] = []

  /**
   * The nearest to us in rank first, so that each announcer is asked by few
   */
  private seniors: NodeId[] = []
  private seeking = false

  constructor (init: MeshInit) {
    this.init = init
    this.ownChoices = Math.ceil(init.maxPeers / 4)
    this.candidates = new Candidates(init.random)
    this.announcing = new Announcing(init.random)
  }

  handleListing (announcers: NodeId[], now: number): void {
    const { self, topic } = this.init

    this.candidates.listed = announcers.filter(peer => peer !== self)
    this.seniors = announcers.filter(peer => compareDistance(topic, peer, self) < 0).sort((a, b) => compareDistance(topic, b, a))
    this.announcing.handleListing(announcers.includes(self), now)
  }

  handleRequest (peer: NodeId, { action, age }: LinkRequest, now: number): LinkReply {
    const { maxPeers, random } = this.init
    const hasRoom = this.links.size < maxPeers && this.links.size - this.outbound().length < maxPeers - this.ownChoices

    if (action === 'unlink') {
      this.handleLoss(peer, 'the peer ended the link', now)
    } else if (hasRoom || action === 'insist' || this.links.has(peer)) {
      this.link(peer, age, now)
    }

    return {
      member: true,
      linked: this.links.has(peer),
      age: this.announcing.age(now),
      referrals: shuffled(random, this.links.keys()).filter(other => other !== peer).slice(0, MAX_REFERRALS)
    }
  }

  /**
   * Each `ask` ends here, with no reply if the peer was not reached
   */
  handleReply (peer: NodeId, reply: LinkReply | undefined, now: number): void {
    const renewal = !this.asking.delete(peer)

    if (reply?.member === true) {
      this.candidates.refer(reply.referrals.filter(other => other !== this.init.self))
    }

    if (renewal && (reply == null || !this.links.has(peer))) {
      // a link rides out a short outage, and one that has ended meanwhile stays ended
      return
    }

    if (reply?.member !== true) {
      // it may have reached us meanwhile
      if (reply != null || !this.links.has(peer)) {
        this.unlink(peer, 'it has left', now)
      }
    } else if (reply.linked) {
      Object.assign(this.link(peer, reply.age, now), { outbound: true, renewAt: now + jitter(this.init.random, RENEW_INTERVAL) })
    } else {
      this.unlink(peer, 'it is full', now)
      this.candidates.noteFull(peer, now)
    }
  }

  /**
   * The link, if there is one, is of no use any more
   */
  handleLoss (peer: NodeId, reason: string, now: number): void {
    if (this.links.has(peer)) {
      this.unlink(peer, reason, now)
    }
  }

  /**
   * What to do now. Call it after each input, and at the deadline.
   */
  poll (now: number): MeshEvent[] {
    const { links, candidates, announcing, seniors } = this
    const trusted = (peers: NodeId[]): number => peers.filter(peer => links.has(peer) || !candidates.inDoubt(peer, now)).length

    for (const [peer, link] of links) {
      if (now >= link.expires) {
        this.unlink(peer, 'it fell silent', now)
      } else if (now >= link.renewAt) {
        link.renewAt = now + RENEW_INTERVAL
        this.events.push({ kind: 'ask', peer, action: 'link' })
      }
    }

    const linkedToSenior = seniors.some(peer => links.has(peer))

    if (announcing.poll({ links: links.size, announcers: trusted(candidates.listed), seniors: trusted(seniors), linkedToSenior }, now)) {
      this.events.push({ kind: 'read' })
    }

    this.seek(announcing.active && announcing.informed && seniors.length > 0 && !linkedToSenior, now)

    return this.events.splice(0)
  }

  deadline (now: number): number {
    return Math.min(this.announcing.deadline(), ...[
      ...[...this.links.values()].flatMap(({ expires, renewAt }) => [expires, renewAt]),
      ...[...this.asking.values()].map(({ since }) => since + SLOW_ANSWER),
      ...this.seeking ? this.candidates.retryTimes() : []
    ].filter(time => time > now))
  }

  private outbound (): NodeId[] {
    return [...this.links].filter(([, { outbound }]) => outbound).map(([peer]) => peer)
  }

  private lacking (): number {
    const { links, init: { maxPeers } } = this

    // each link takes two places, so if all asked for half there would be no room left for a newcomer
    const enough = Math.ceil(maxPeers * (this.announcing.active ? 1 / 2 : 3 / 8))

    return Math.min(maxPeers - links.size, Math.max(this.ownChoices - this.outbound().length, enough - links.size))
  }

  private seek (needsSenior: boolean, now: number): void {
    const { links, asking, candidates } = this
    const isFree = (peer: NodeId): boolean => !links.has(peer) && !asking.has(peer)
    const awaited = [...asking.values()].filter(({ since }) => now < since + SLOW_ANSWER)
    const lacking = this.lacking()
    const ask = (peer: NodeId | undefined, insists: boolean): boolean => {
      if (peer == null || asking.size >= MAX_ASKING) {
        return false
      }

      asking.set(peer, { since: now, insists })
      this.events.push({ kind: 'ask', peer, action: insists ? 'insist' : 'link' })

      return true
    }
    let wanted = lacking - awaited.length

    if (needsSenior && !awaited.some(({ insists }) => insists) && ask(candidates.best(this.seniors.filter(isFree), now)[0], true)) {
      wanted--
    }

    while (wanted > 0 && ask(candidates.pick(isFree, now), false)) {
      wanted--
    }

    this.seeking = needsSenior || lacking > 0
  }

  private link (peer: NodeId, age: number, now: number): MeshLink {
    let link = this.links.get(peer)

    if (link == null) {
      this.makeRoom(now)
      link = { outbound: false, expires: 0, renewAt: Infinity }
      this.links.set(peer, link)
      this.events.push({ kind: 'linked', peer })
    } else if (link.expires < now + LINK_LIFETIME - RENEW_INTERVAL / 2) {
      // not before it has lasted, or a peer that links and then refuses the connection would be asked without a pause
      this.candidates.forgive(peer)
    }

    link.expires = now + LINK_LIFETIME
    this.announcing.handleAge(age, now)

    return link
  }

  /**
   * Our oldest own choices are safe, and a link to an announcer goes last, since it may hold two parts together
   */
  private makeRoom (now: number): void {
    if (this.links.size >= this.init.maxPeers) {
      const safe = this.outbound().slice(0, this.ownChoices)
      const others = shuffled(this.init.random, this.links.keys()).filter(peer => !safe.includes(peer))

      this.unlink(others.find(peer => !this.candidates.listed.includes(peer)) ?? others[0], 'its place was needed', now)
    }
  }

  private unlink (peer: NodeId, reason: string, now: number): void {
    this.candidates.noteFailure(peer, now)

    if (this.links.delete(peer)) {
      this.events.push({ kind: 'unlinked', peer, reason })
    }
  }
}
