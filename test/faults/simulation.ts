import { Verdicts } from './checks/rules.ts'
import { Chance } from './draw/chance.ts'
import { seconds } from './draw/plan.ts'
import { Conditions } from './model/conditions.ts'
import { History } from './model/history.ts'
import { Cluster } from './world/cluster.ts'
import { Faults } from './world/faults.ts'
import type { Plan } from './draw/plan.ts'
import type { Version } from './version.ts'
import type { Life, Member } from './world/member.ts'
import type { SimulatedNetwork } from '../../src/testing/index.ts'

/**
 * When the workload starts, on the network's clock. The nodes join before then.
 */
const START = 120_000

/**
 * The parts of one run, as the checks share them
 */
export class Simulation {
  readonly plan: Plan
  readonly cluster: Cluster
  readonly network: SimulatedNetwork
  readonly members: Member[]
  readonly faults: Faults
  readonly conditions: Conditions
  readonly chance: Chance
  readonly history = new History()
  readonly verdicts = new Verdicts(() => this.now)
  readonly identities = new Set<string>()
  readonly pending = new Set<{ member: Member, life?: Life, what: string }>()
  streams = 0
  private readonly print?: (line: string) => void

  constructor (version: Version, plan: Plan, print?: (line: string) => void) {
    this.plan = plan
    this.print = print
    this.cluster = new Cluster(version, plan.seed, plan.network)
    this.network = this.cluster.network
    this.members = this.cluster.members
    this.faults = new Faults(this.cluster, plan.seed)
    this.conditions = new Conditions(plan.network, this.members, this.faults)
    this.chance = new Chance(plan.seed, 'checks')
    this.cluster.onStart.push((member, life) => {
      this.identities.add(life.peer)
      this.history.watch(member, life)
      this.log(`${member} starts at ${member.host.ips.join(' and ')} as ${member.id.toString(16).padStart(64, '0').slice(0, 8)}`)
      life.kademlia.addEventListener('warning', ({ detail }) => { this.log(`${member} warns: ${detail.message}`) })
      life.natDetector.addEventListener('change', ({ detail }) => { this.log(`${member} is ${detail.state} on IPv${detail.family}`) })
      life.nodeManager.addEventListener('offline', () => { this.log(`${member} is offline`) })
      life.nodeManager.addEventListener('online', () => { this.log(`${member} is online`) })
    })
  }

  get now (): number {
    return this.network.now - START
  }

  log (line: string): void {
    this.print?.(`${seconds(this.now).padStart(9)}  ${line}`)
  }

  async until (time: number): Promise<void> {
    await new Promise<void>(resolve => this.network.clock.after(time - this.now, resolve))
  }

  /**
   * Makes a call that must end, unless its node is killed first
   */
  async call<T> (member: Member, what: string, work: () => Promise<T>): Promise<{ value?: T, error?: any }> {
    const call = { member, life: member.life, what }
    this.pending.add(call)

    try {
      return { value: await work() }
    } catch (error) {
      return { error }
    } finally {
      this.pending.delete(call)
      this.verdicts.check('no-hang', true, () => what)
    }
  }
}
