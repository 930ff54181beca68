import { Chance, SECOND } from '../draw/chance.ts'
import type { Cluster } from './cluster.ts'
import type { Member } from './member.ts'
import type { Fault } from '../draw/schedule.ts'

const SHORT_NAT_TIMEOUT = 10 * SECOND
const BURST_HOLD = 60

type Undo = () => unknown

/**
 * Does to the cluster what the schedule says
 */
export class Faults {
  /**
   * For each fault begun, the members that it touches, which a shared NAT makes more than it names
   */
  readonly reach = new Map<Fault, { hit: Member[], to: Member[] }>()
  private readonly cluster: Cluster
  private readonly seed: number
  private readonly active = new Set<Fault>()

  constructor (cluster: Cluster, seed: number) {
    this.cluster = cluster
    this.seed = seed
  }

  /**
   * Resolves with what ends it
   */
  async begin (fault: Fault): Promise<() => Promise<void>> {
    const named = fault.nodes.map(index => this.cluster.members[index])
    const to = fault.kind === 'one-way-loss' ? this.withNeighbours(fault.to.map(index => this.cluster.members[index])) : []

    this.reach.set(fault, { hit: fault.kind === 'forgetful-nat' ? this.withNeighbours(named) : named, to })
    this.active.add(fault)
    named.forEach(member => { this.adjust(member) })
    const undo = await this.apply(fault, named, to)

    return async () => {
      this.active.delete(fault)
      named.forEach(member => { this.adjust(member) })
      await undo?.()
    }
  }

  private withNeighbours (members: Member[]): Member[] {
    return this.cluster.members.filter(other => members.some(member => member === other || (member.host.nat != null && member.host.nat === other.host.nat)))
  }

  /**
   * Sets what overlapping faults decide together
   */
  private adjust (member: Member): void {
    const { host, plan } = member
    const faults = [...this.active].filter(({ nodes }) => nodes.includes(member.index))
    const has = (kind: Fault['kind']): boolean => faults.some(fault => fault.kind === kind)
    const skew = faults.reduce((sum, fault) => sum + (fault.kind === 'clock-step' ? fault.by : 0), plan.skew)

    host.link.set({
      delay: faults.reduce((sum, fault) => sum + (fault.kind === 'delay' ? fault.extra : 0), plan.delay),
      bandwidth: Math.min(...faults.map(fault => fault.kind === 'bandwidth' ? fault.bits : Infinity)),
      policer: Math.min(...faults.map(fault => fault.kind === 'policer' ? fault.bits : Infinity)),
      hold: has('bursts') ? BURST_HOLD : 0
    })
    host.link[has('outage') ? 'cut' : 'restore']()
    member.diskFull = has('failing-writes')

    if (skew < host.clockSkew) {
      member.setBackFrom = Math.max(member.setBackFrom, member.date)
    }

    host.clockSkew = skew

    if (member.asleep !== has('sleep')) {
      member.asleep = !member.asleep
      host[member.asleep ? 'suspend' : 'resume']()
    }
  }

  private async apply (fault: Fault, named: Member[], to: Member[]): Promise<Undo | undefined> {
    const { cluster, cluster: { network } } = this
    const start = async (): Promise<unknown> => Promise.all(named.map(async member => cluster.start(member)))

    switch (fault.kind) {
      case 'partition':
        return network.partition(named.map(({ host }) => host))

      case 'one-way-loss': {
        const chance = new Chance(this.seed, `loss ${fault.at}`)
        const senders = new Set<unknown>(named.map(({ host }) => host))
        const ips = new Set(to.flatMap(member => [member.outsideIp(4), member.outsideIp(6)]))

        return network.filter(packet => !(senders.has(packet.sender) && ips.has(packet.to.host) && chance.odds(fault.share)))
      }

      case 'late-start':
        return start

      case 'restart':
        await Promise.all(named.map(async member => {
          await cluster.stop(member, fault.how)
          member.disk = fault.loses === 'nothing' ? member.disk : member.newDisk()
          member.privateKey = fault.loses === 'data and identity' ? undefined : member.privateKey
        }))

        return start

      case 'move':
        for (const member of named) {
          member.host.moveTo(fault.to === 'public' ? network : network.addNat(fault.to))
          member.mayServe ||= member.isPublic
        }

        return undefined

      case 'no-descriptors': {
        const ends = named.map(({ host }) => host.exhaustDescriptors())

        return () => { ends.forEach(end => { end() }) }
      }

      // a floating address, or a privacy address that becomes the one to send from
      case 'new-address': {
        const added = named.map(({ host }) => host.addAddress(host.ips.some(ip => ip.includes(':')) ? 6 : 4))

        return () => { named.forEach(({ host }, index) => { host.removeAddress(added[index]) }) }
      }

      case 'forgetful-nat': {
        const nats = new Set(named.flatMap(({ host }) => host.nat ?? []))
        const change = { reboot: nat => nat.forget(), renumber: nat => nat.renumber(), 'short-timeout': nat => nat.set({ timeout: SHORT_NAT_TIMEOUT }) }[fault.how]

        nats.forEach(nat => change(nat))

        return () => { nats.forEach(nat => { nat.set({ timeout: cluster.natTimeout }) }) }
      }

      default:
        return undefined
    }
  }
}
