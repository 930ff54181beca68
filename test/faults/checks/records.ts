import { MINUTE, SECOND } from '../draw/chance.ts'
import { seconds } from '../draw/plan.ts'
import { Reading } from '../model/reading.ts'
import type { Entry } from '../../../src/index.ts'
import type { PutPlan } from '../draw/workload.ts'
import type { Write } from '../model/history.ts'
import type { Simulation } from '../simulation.ts'
import type { Life, Member } from '../world/member.ts'

const MAX_SKEW = 5 * MINUTE
export const READ_ERRORS = ['NoPeersError', 'IncompleteGetError', 'ClockSkewError', 'CapacityError']
const WRITE_ERRORS = ['NoPeersError', 'StoreFailedError', 'ClockSkewError', 'CapacityError']

function isNetworkOfItsOwn (member: Member, life: Life): boolean {
  return member.bootstrap.length === 0 && !life.hasMet
}

/**
 * The writes that these entries come from
 */
export function checkEntries ({ history, verdicts }: Simulation, what: string, key: string, entries: Entry[]): Array<Write | undefined> {
  const writes = entries.map(entry => history.identify(key, entry))

  writes.forEach((write, index) => {
    verdicts.check('authentic', write != null && writes.indexOf(write) === index, () => `${what} gave ${write ?? 'a value that nobody put'} as entry ${index}`)
  })

  return writes
}

function checkUnexpired ({ verdicts, conditions, members }: Simulation, what: string, writes: Array<Write | undefined>, entries: Entry[], readerDate: number, began: number): void {
  const clocksAreSteady = conditions.faultsSince(0).every(({ kind }) => kind !== 'clock-step')
  const spread = 2 * Math.max(...members.map(({ plan }) => Math.abs(plan.skew)))

  writes.forEach((write, index) => {
    verdicts.check('unexpired', entries[index].expires + MAX_SKEW >= readerDate, () => `${what} gave ${write}, ${seconds(readerDate - entries[index].expires)} past its expiry`)

    if (clocksAreSteady && write?.put?.keep === false && write.acknowledged != null) {
      const overdue = began - write.acknowledged.at - write.put.ttl

      verdicts.check('unexpired', overdue <= spread + 5 * SECOND, () => `${what} gave ${write}, ${seconds(overdue)} past its lifetime`)
    }
  })
}

/**
 * Makes a get, and judges its outcome. It resolves with the writes that the get showed.
 */
export async function checkedGet (simulation: Simulation, member: Member, life: Life, key: string): Promise<Array<Write | undefined>> {
  const { verdicts, conditions } = simulation
  const reading = new Reading(simulation, member, key)
  const { began } = reading
  const what = `the get of "${key}" by ${member} at ${seconds(began)}`
  const dateBefore = member.date

  await reading.findDropped()
  const { value, error } = await simulation.call(member, what, async () => life.kademlia.get(key))
  const entries = value ?? error.entries ?? []
  const writes = checkEntries(simulation, what, key, entries)
  const outcome = error == null ? `gave [${writes.map(write => write?.number).join(', ')}]` : `rejected with ${error}`

  checkUnexpired(simulation, what, writes, entries, Math.min(dateBefore, member.date), began)
  simulation.log(`${what} ${outcome}`)

  if (member.life !== life) {
    return writes
  }

  if (!isNetworkOfItsOwn(member, life) && conditions.faultsSince(simulation.now, member).some(({ kind, at }) => kind === 'outage' && at < began)) {
    verdicts.check('get-offline', error != null, () => `${what} ${outcome} with its link cut`)
  }

  if (error != null) {
    verdicts.check('true-error', READ_ERRORS.includes(error.name), () => `${what} ${outcome}`)
  }

  if (conditions.isCalm(began)) {
    verdicts.check('available', error == null, () => `${what} ${outcome}`)
  } else if (conditions.isOnlySlow(began)) {
    verdicts.check('slow-link', error == null, () => `${what} ${outcome}`)
  }

  // an error is no wrong answer, but a kept value must be readable
  for (const { rule, write, present, because } of reading.demands().filter(({ rule }) => error == null || rule.startsWith('kept'))) {
    verdicts.check(rule, writes.includes(write) === present, () => `${what} ${outcome}, ${present ? 'without' : 'with'} ${write}, though ${because}`)
  }

  return writes
}

function checkFound (simulation: Simulation, what: string, write: Write, reading: Reading, found?: number): void {
  const { history, conditions, verdicts } = simulation
  const siblings = history.siblings(write)
  const demands = reading.demands(write).filter(demand => siblings.includes(demand.write))
  const count = (present: boolean): number => new Set(demands.filter(demand => demand.present === present).map(demand => demand.write)).size
  const [least, most] = [count(true), siblings.filter(({ put }) => put != null).length - count(false)]

  if (found != null || conditions.isCalm(write.began)) {
    verdicts.check('delete-found', found != null && found >= least && found <= most, () => `${what} found ${found}, of ${least} to ${most} values`)
  }
}

/**
 * Makes a put, or without `put` a delete, and judges its outcome
 */
export async function checkedWrite (simulation: Simulation, member: Member, life: Life, key: string, put?: PutPlan): Promise<Write> {
  const { history, verdicts, conditions } = simulation
  const reading = new Reading(simulation, member, key)
  const write = history.add(key, member, life, simulation.now, put)
  const what = `${write} under "${key}"`
  const { setBackFrom } = member
  const { value: result, error } = await simulation.call<{ replicas: number, removed?: number }>(member, what, async () => {
    return write.value == null ? life.kademlia.delete(key) : life.kademlia.put(key, write.value, { ttl: put?.ttl, unique: put?.unique, keep: put?.keep })
  })

  simulation.log(`${what} ${error == null ? `gave ${JSON.stringify(result)}` : `rejected with ${error}`}`)
  write.backdated ||= member.setBackFrom !== setBackFrom

  if (result != null) {
    write.acknowledged = { at: simulation.now, replicas: result.replicas }
    write.shown = reading.shown()
  }

  if (member.life !== life) {
    return write
  }

  if (error != null) {
    const diskFailed = conditions.faultsSince(write.began, member).some(({ kind }) => kind === 'failing-writes')

    verdicts.check('true-error', WRITE_ERRORS.includes(error.name) || (diskFailed && /no space left/.test(error.message)), () => `${what} rejected with ${error}`)
  } else if (put == null) {
    checkFound(simulation, what, write, reading, result?.removed)
  }

  if ((conditions.isCalm(write.began) || conditions.isOnlySlow(write.began)) && conditions.servers(member.plan.families[0]).some(other => other !== member && other.isPublic)) {
    verdicts.check(conditions.isCalm(write.began) ? 'available' : 'slow-link', error == null || error.reasons?.busy > 0, () => `${what} rejected with ${error}`)
  }

  return write
}
