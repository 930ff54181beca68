import { HOUR, SECOND } from '../draw/chance.ts'
import { seconds } from '../draw/plan.ts'
import { checkEntries, checkedGet, checkedWrite, READ_ERRORS } from './records.ts'
import type { WatchPlan } from '../draw/workload.ts'
import type { Write } from '../model/history.ts'
import type { Simulation } from '../simulation.ts'
import type { Life, Member } from '../world/member.ts'

type State = Array<Write | undefined>

const RETRY = 20 * SECOND

function describe (state?: State): string {
  return state == null ? 'nothing' : `[${state.map(write => write?.number).sort().join(', ')}]`
}

/**
 * One key that a member watches to the end of the run, anew after each restart
 */
export class Watcher {
  private readonly simulation: Simulation
  private readonly member: Member
  private readonly key: string
  private readonly ended = new AbortController()
  private state?: State

  /**
   * A write that its publisher signs again has a new version, and so makes a new state
   */
  private versions = ''

  constructor (simulation: Simulation, { at, node, key }: WatchPlan, crash: (err: unknown) => void) {
    this.simulation = simulation
    this.member = simulation.members[node]
    this.key = key

    simulation.until(at).then(async () => {
      simulation.cluster.onStart.push((member, life) => { (member === this.member ? this.follow(life) : undefined)?.catch(crash) })
      await this.follow(this.member.life)
    }).catch(crash)
  }

  /**
   * Compares the watch with a get, tries it with a put and a delete, and ends it
   */
  async checkAndEnd (writer: Member): Promise<void> {
    const { simulation, simulation: { verdicts }, member, key } = this

    // a release may have no watches
    if (member.life?.kademlia.watch == null || writer.life == null) {
      return
    }

    // a value may expire meanwhile
    const states = [describe(this.state)]
    const got = describe(await checkedGet(simulation, member, member.life, key))
    await simulation.until(simulation.now + SECOND)
    states.push(describe(this.state))
    verdicts.check('watch-converges', states.includes(got), () => `${this} has ${states.join(' and then ')}, but a get gives ${got}`)

    const put = await checkedWrite(simulation, writer, writer.life, key, { size: 100, ttl: HOUR, unique: false, keep: false })
    await this.expectWithinASecond(put, true)
    await checkedWrite(simulation, writer, writer.life, key)
    await this.expectWithinASecond(put, false)
    this.ended.abort()
  }

  toString (): string {
    return `the watch of "${this.key}" by ${this.member}`
  }

  private async expectWithinASecond (write: Write, present: boolean): Promise<void> {
    const { simulation } = this

    await simulation.until(simulation.now + SECOND)
    simulation.verdicts.check('watch-prompt', this.state?.includes(write) === present, () => `${this} has ${describe(this.state)} a second after the ${present ? 'end' : 'delete'} of ${write}`)
  }

  private async follow (life?: Life): Promise<void> {
    const { simulation, simulation: { verdicts, conditions }, member, ended: { signal } } = this
    this.state = undefined

    while (life?.kademlia.watch != null && member.life === life && !signal.aborted) {
      const began = simulation.now

      try {
        for await (const entries of member.asleep ? [] : life.kademlia.watch(this.key, { signal })) {
          this.judge(checkEntries(simulation, `${this}`, this.key, entries), entries.map(({ version }) => version).sort().join())
        }

        verdicts.check('watch-steady', this.state == null || signal.aborted || member.life !== life, () => `${this} ended by itself`)
      } catch (error: any) {
        simulation.log(`${this} threw ${error}`)
        verdicts.check('true-error', READ_ERRORS.includes(error.name) && this.state == null, () => `${this} threw ${error}, having given ${describe(this.state)}`)
        verdicts.check('available', !conditions.isCalm(began), () => `${this} threw ${error}`)
      }

      await simulation.until(simulation.now + RETRY)
    }
  }

  private judge (state: State, versions: string): void {
    const { simulation, simulation: { verdicts, conditions, history, now }, state: before } = this
    const untouched = conditions.faultsSince(0).length === 0

    this.state = state
    simulation.log(`${this} gave ${describe(state)}`)
    verdicts.check('watch-steady', describe(state) !== describe(before) || versions !== this.versions, () => `${this} gave ${describe(state)} twice in a row`)
    this.versions = versions

    for (const write of before?.filter(write => !state.includes(write)) ?? []) {
      const mayHaveEnded = write?.put == null || history.rivals(write).length > 0 || (!history.isKept(write) && now >= write.began + write.put.ttl - 5 * SECOND)

      verdicts.check('watch-steady', mayHaveEnded || !(untouched || conditions.isCalm(now)), () => `${this} dropped ${write} at ${seconds(now)}, which had neither expired nor been replaced`)
    }
  }
}
