import { MINUTE, SECOND } from '../draw/chance.ts'
import { REPLICAS } from './conditions.ts'
import type { Write } from './history.ts'
import type { Rule } from '../checks/rules.ts'
import type { FaultKind } from '../draw/schedule.ts'
import type { Simulation } from '../simulation.ts'
import type { Member } from '../world/member.ts'

export const KEPT_RECOVERY = 30 * SECOND

/**
 * The faults that a publisher can see when they are its own
 */
export const VISIBLE: FaultKind[] = ['sleep', 'outage', 'restart', 'clock-step']

export interface Demand {
  rule: Rule
  write: Write
  present: boolean
  because: string
}

/**
 * What one read of a key must show, and must not. Make it as the call begins, and ask for `demands` as it ends.
 */
export class Reading {
  readonly began: number
  private readonly simulation: Simulation
  private readonly reader: Member
  private readonly key: string
  private readonly closest: Member[]
  private readonly serving: Member[]

  /**
   * For each value, the members that should hold it unless it was replaced
   */
  private readonly stored = new Map<Write, Member[]>()

  /**
   * Those of them that list it no more. No event tells of a tombstone, so this is how one shows.
   */
  private readonly dropped = new Map<Write, Member[]>()

  constructor (simulation: Simulation, reader: Member, key: string) {
    const [family] = reader.plan.families

    this.simulation = simulation
    this.reader = reader
    this.key = key
    this.began = simulation.now
    this.closest = simulation.conditions.closest(key, family)
    this.serving = this.closest.filter(member => member.serves(family))

    for (const write of simulation.history.under(key)) {
      this.stored.set(write, simulation.members.filter(member => write.isStoredOn(member)))
    }
  }

  /**
   * It takes no virtual time
   */
  async findDropped (): Promise<void> {
    const { history } = this.simulation
    const replaced = [...this.stored].filter(([write]) => this.replacements(write).length > 0)

    for (const member of new Set(replaced.flatMap(([, holders]) => holders).filter(({ life }) => life != null))) {
      const listed = new Set<Write | undefined>()

      for await (const record of member.life?.kademlia.records() ?? []) {
        listed.add(history.identify(this.key, record))
      }

      for (const [write] of replaced.filter(([write, holders]) => holders.includes(member) && !listed.has(write))) {
        this.dropped.set(write, [...this.dropped.get(write) ?? [], member])
      }
    }
  }

  /**
   * `own` is the delete that does the reading, if one does
   */
  demands (own?: Write): Demand[] {
    const { history, conditions } = this.simulation
    const witnesses = this.serving.filter(member => this.isWitness(member))
    const calm = conditions.isCalm(this.began)

    return [...this.stored.keys()].filter(({ put }) => put != null).flatMap(write => {
      const stands = write.isAcknowledgedBefore(this.began) && history.rivals(write).every(rival => rival === own)

      return stands ? this.mustShow(write, witnesses, calm) : this.mustHide(write, witnesses, calm)
    })
  }

  /**
   * The earlier values that a write which made this reading was certain to hear of
   */
  shown (): Write[] {
    const isHeldByAll = (write: Write): boolean => this.closest.every(member => this.holders(write).includes(member) && this.isWitness(member) && !member.diskFull)

    return [...this.stored.keys()].filter(write => this.simulation.history.rivals(write).length <= 1 && isHeldByAll(write))
  }

  private isWitness (member: Member): boolean {
    return this.simulation.conditions.isPrompt(this.reader, member, this.began - MINUTE)
  }

  private holders (write: Write): Member[] {
    return this.stored.get(write)?.filter(member => write.isStoredOn(member)) ?? []
  }

  private replacements (write: Write): Write[] {
    return this.simulation.history.siblings(write).filter(other => other.replaces && other.outranks(write) && other.isAcknowledgedBefore(this.began))
  }

  private mustShow (write: Write, witnesses: Member[], calm: boolean): Demand[] {
    const date = Math.min(this.reader.date, this.simulation.network.clock.date())
    const holders = this.holders(write).filter(({ disk }) => (write.copies.get(disk) ?? 0) > date)
    const prompt = witnesses.filter(member => holders.includes(member))
    const kept = this.simulation.history.isKept(write)
    const grounds: Array<[Rule, boolean, string]> = [
      ['get-fresh', prompt.length > 0, `${prompt.join(', ')} held it and answered promptly`],
      ['get-whole', this.isUnanimous(holders), 'every server that could have answered held it'],
      ['get-calm', calm && holders.some(holder => this.speaksFor(holder, write)), `the network was calm and ${holders.join(', ')} held it`],
      ['kept-after-own-fault', kept && !calm && this.hasOnlyOwnFaults(write), 'its publisher had been well for 30 s'],
      ['kept-calm', kept && calm, 'the network was calm']
    ]

    return grounds.filter(([, applies]) => applies).map(([rule, , because]) => ({ rule, write, present: true, because }))
  }

  private mustHide (write: Write, witnesses: Member[], calm: boolean): Demand[] {
    const replacements = this.replacements(write)
    const informed = [...replacements.flatMap(other => this.holders(other)), ...this.dropped.get(write)?.filter(member => write.isStoredOn(member)) ?? []]
    const prompt = witnesses.filter(member => informed.includes(member))
    const survives = informed.length > 0 || replacements.some(other => other.put == null && this.outnumbersLosses(other))
    const because = `${replacements.at(-1)} replaced it`
    const grounds: Array<[Rule, boolean, string]> = [
      ['get-not-stale', prompt.length > 0, `${because}, as ${prompt.join(', ')} knew, and answered promptly`],
      ['get-calm', calm && survives, `${because}, and the network was calm`]
    ]

    return grounds.filter(([, applies]) => applies).map(([rule, , because]) => ({ rule, write, present: false, because }))
  }

  /**
   * A node that has ceased to serve passes its copy on once, so that counts only if no disk has been lost since the write
   */
  private speaksFor (holder: Member, { began }: Write): boolean {
    return holder.plan.families.some(family => holder.serves(family)) || this.wipedSince(began).length === 0
  }

  private wipedSince (time: number): number[] {
    return this.simulation.conditions.faultsSince(time).flatMap(fault => fault.kind === 'restart' && fault.loses !== 'nothing' ? fault.nodes : [])
  }

  /**
   * Whether more nodes acknowledged a write than have lost their data since
   */
  private outnumbersLosses ({ acknowledged, began }: Write): boolean {
    return (acknowledged?.replicas ?? 0) > new Set(this.wipedSince(began)).size
  }

  /**
   * However bad the links: whoever answered had the value. Beyond ten servers some rightly have
   * nothing, so there the closest must have been within reach, if slowly.
   */
  private isUnanimous (holders: Member[]): boolean {
    const { conditions } = this.simulation
    const servers = new Set(this.reader.plan.families.flatMap(family => conditions.servers(family)))
    const onlySlow = conditions.faultsSince(this.began - conditions.recovery).every(({ kind }) => kind === 'bandwidth' || kind === 'delay')
    const holds = (member: Member): boolean => holders.includes(member)

    return servers.size <= REPLICAS ? [...servers].every(holds) : onlySlow && this.closest.every(holds)
  }

  /**
   * Whether all that lately befell the publisher, the reader and the holders befell the publisher alone, in its sight, and ended in time
   */
  private hasOnlyOwnFaults ({ member: publisher }: Write): boolean {
    const { conditions } = this.simulation
    const faults = [publisher, this.reader, ...this.closest].flatMap(member => conditions.faultsSince(this.began - conditions.recovery, member))

    return faults.length > 0 && faults.every(({ kind, nodes, until }) => VISIBLE.includes(kind) && nodes.every(node => node === publisher.index) && until <= this.began - KEPT_RECOVERY)
  }
}
