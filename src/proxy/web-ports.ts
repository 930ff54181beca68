import { Alarm, RecentMap, jitter, shuffled } from '../base/index.ts'
import { readWebPort, writeWebPort } from '../endpoint/internal.ts'
import { FAMILIES, MAX_BODY_LENGTH, NO_PORT, WebPorts, compareScopes, encode, mayIntroduce, scopeOf, webPort } from '../wire/index.ts'
import type { Endpoint, Log, MessageSource } from '../endpoint/internal.ts'
import type { NatFindings } from '../nat/internal.ts'
import type { Address, Contact, NodeId, ValueOf } from '../wire/index.ts'

/**
 * How often each web port that we tell of is asked whether it is still there
 */
const CHECK_INTERVAL = 5 * 60_000

/**
 * We know enough ports with this many, and ask no newcomer until one has gone
 */
const ENOUGH = 16
const MAX_ASKING = 4
const MAX_OTHERS = 8
const MAX_REMEMBERED = 256

export interface WebPortGossipComponents {
  endpoint: Endpoint
  nat: NatFindings
  log: Log
}

/**
 * Lets nodes with a web port learn of each other, and tell their clients. We pass on only what a node has told us of itself.
 */
export class WebPortGossip {
  private readonly components: WebPortGossipComponents
  private readonly askedAt = new RecentMap<NodeId, number>(MAX_REMEMBERED)
  private readonly alarm: Alarm
  private asking = 0

  constructor (components: WebPortGossipComponents) {
    const { clock, signal } = components.endpoint
    this.components = components
    this.alarm = new Alarm(clock, () => { void this.checkAll() }, signal)
  }

  start (): void {
    const { rpc, signal } = this.components.endpoint

    rpc.handle(WebPorts, (_, from, room) => this.tell(from, room))
    rpc.onReply.on(from => { this.consider(from.hasWebPort === true && from.arrivedBy === 'udp' ? [from] : []) }, signal)
    this.schedule()
  }

  private schedule (): void {
    const { clock, random } = this.components.endpoint

    this.alarm.set(clock.now() + jitter(random, CHECK_INTERVAL))
  }

  /**
   * Where other nodes reach us over UDP, as far as we know
   */
  private ownAddress (): Address {
    const { endpoint, nat } = this.components
    const outside = FAMILIES.flatMap(family => nat.verdict(family)?.state === 'global' ? nat.verdict(family)?.outside ?? [] : [])

    return [...outside, ...endpoint.localAddresses()].sort((a, b) => compareScopes(scopeOf(b.host), scopeOf(a.host))).at(0) ?? { host: '0.0.0.0', port: NO_PORT }
  }

  private tell (from: MessageSource, room: number): ValueOf<typeof WebPorts.reply.body> {
    const { id, random, web, webDialer } = this.components.endpoint
    const scope = scopeOf(from.address.host)
    const own = writeWebPort({ id, address: this.ownAddress(), web: web.addresses() }, scope)
    let left = Math.min(room, MAX_BODY_LENGTH) - encode(webPort, own).length - 1

    const others = shuffled(random, webDialer.ports.all())
      .filter(server => server.id !== from.id && mayIntroduce(from.address, server.address))
      .map(server => writeWebPort(server, scope))
      .filter(port => port.web.length > 0 && (left -= encode(webPort, port).length) >= 0)

    return { own, others: others.slice(0, MAX_OTHERS) }
  }

  private consider (contacts: Contact[]): void {
    const { id: self, clock, webDialer } = this.components.endpoint

    for (const { id, address } of contacts) {
      if (id !== self && clock.now() - (this.askedAt.get(id) ?? -Infinity) >= CHECK_INTERVAL && this.asking < MAX_ASKING && webDialer.ports.all().length < ENOUGH) {
        void this.ask({ id, address })
      }
    }
  }

  private async checkAll (): Promise<void> {
    this.schedule()

    for (const { id, address } of this.components.endpoint.webDialer.ports.all()) {
      await this.ask({ id, address })
    }
  }

  private async ask (contact: Contact): Promise<void> {
    const { endpoint: { rpc, clock, webDialer: { ports } }, log } = this.components
    this.askedAt.set(contact.id, clock.now())
    this.asking++
    const reply = await rpc.request(WebPorts, contact, {}).catch(() => undefined)
    this.asking--

    if (reply?.from.serving !== true) {
      ports.delete(contact.id)
      return
    }

    const server = readWebPort({ ...reply.body.own, ...contact }, scopeOf(contact.address.host))
    log('%p has a web port with %d addresses', contact.id, server.web.length)
    ports.add(server)
    this.consider(reply.body.others.filter(({ address }) => mayIntroduce(contact.address, address)))
  }
}
