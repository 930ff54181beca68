import { createNetwork } from '../../src/testing/index.ts'
import { Mesh } from '../../src/topics/mesh.ts'
import { idFromBytes } from '../../src/wire/index.ts'

const DELAY = 100
const DIAL_TIMEOUT = 10_000

/**
 * Many `Mesh` cores, joined by messages that take time and by a list in place of the DHT.
 * Members on different `side`s neither reach nor read each other.
 */
export class Model {
  readonly members = new Map()
  readonly network
  reads = 0
  unlinks = 0
  private readonly listed = new Set<any>()
  private readonly topic
  private readonly maxPeers
  private pushing = false

  constructor (seed, maxPeers = 16) {
    this.network = createNetwork({ seed })
    this.topic = idFromBytes(this.network.random.bytes(32))
    this.maxPeers = maxPeers
  }

  get graph (): Map<string, string[]> {
    return new Map([...this.members].map(([id, { mesh }]) => [id, [...mesh.links.keys()]]))
  }

  get announcers (): any[] {
    return [...this.members.values()].filter(({ mesh }) => mesh.announcing.active)
  }

  add (side = 0): void {
    const { topic, maxPeers, network: { random } } = this
    const id = idFromBytes(random.bytes(32))
    const member = { id, side, mesh: new Mesh({ self: id, topic, maxPeers, random }) }

    this.members.set(id, member)
    this.drive(member)
  }

  /**
   * Its announcement outlives it
   */
  crash (member): void {
    this.members.delete(member.id)
    this.network.clock.after(120_000, () => { this.list(member, false) })
  }

  /**
   * An announcement that is renewed for ever, by nobody who answers
   */
  addJunk (): void {
    this.list({ id: idFromBytes(this.network.random.bytes(32)), side: 0 }, true)
  }

  setSides (sideOf): void {
    [...this.members.values()].forEach((member, index) => { member.side = sideOf(index) })
    this.push()
  }

  private list (member, listed): void {
    if (this.listed.has(member) !== listed) {
      this.listed[listed ? 'add' : 'delete'](member)
      this.push()
    }
  }

  private push (): void {
    if (!this.pushing) {
      this.pushing = true
      this.network.clock.after(3 * DELAY, () => {
        this.pushing = false
        this.announcers.forEach(member => { this.show(member) })
      })
    }
  }

  private show (member): void {
    this.drive(member, now => member.mesh.handleListing([...this.listed].filter(({ side }) => side === member.side).map(({ id }) => id), now))
  }

  private drive (member, input?): void {
    const { mesh } = member
    const { clock, now } = this.network

    if (!this.members.has(member.id)) {
      return
    }

    input?.(now)

    for (const { kind, peer, action } of mesh.poll(now)) {
      if (kind === 'read') {
        this.reads++
        clock.after(2 * DELAY, () => { this.show(member) })
      } else if (kind !== 'linked') {
        this.unlinks += Number(kind === 'unlinked')
        clock.after(DELAY, () => { this.deliver(member, peer, action ?? 'unlink') })
      }
    }

    if (mesh.links.size > this.maxPeers) {
      throw new Error(`a member has ${mesh.links.size} links`)
    }

    const deadline = mesh.deadline(now)

    this.list(member, mesh.announcing.active)
    member.timer?.cancel()
    member.timer = deadline === Infinity ? undefined : clock.after(deadline - now, () => { this.drive(member) })
  }

  private deliver (from, peer, action): void {
    const to = this.members.get(peer)
    let reply

    if (to?.side === from.side) {
      this.drive(to, now => { reply = to.mesh.handleRequest(from.id, { topic: this.topic, action, age: from.mesh.announcing.age(now) }, now) })
    }

    if (action !== 'unlink') {
      this.network.clock.after(reply == null ? DIAL_TIMEOUT : DELAY, () => { this.drive(from, now => from.mesh.handleReply(peer, reply, now)) })
    }
  }
}
