import { drawPlan } from './draw/plan.ts'
import { Summary, describeFailure } from './report.ts'
import { run } from './run.ts'
import { loadVersion } from './version.ts'
import type { Outcome } from './run.ts'
import type { Version } from './version.ts'

export interface SweepOptions {
  first: number
  seeds: number
  release?: string

  /**
   * The numbers of the faults to keep
   */
  only?: number[]
  keepGoing?: boolean
  shrink?: boolean
  log?: boolean
}

/**
 * Leaves out each fault without which the first broken rule still breaks
 */
async function shrink (version: Version, failure: Outcome): Promise<Outcome> {
  const [{ rule }] = failure.violations
  let smallest = failure

  for (const number of failure.plan.faults.keys()) {
    const outcome = await run(version, drawPlan(failure.plan.seed, [...smallest.plan.faults.keys()].filter(other => other !== number)))

    if (outcome.violations.some(violation => violation.rule === rule)) {
      smallest = outcome
    }
  }

  return smallest
}

/**
 * Runs a range of seeds, and tells whether all passed
 */
export async function sweep (options: SweepOptions, print: (text: string) => void): Promise<boolean> {
  const { first, seeds, release, only, keepGoing = false, log = false } = options
  const version = await loadVersion(release)
  const summary = new Summary()

  for (let seed = first; seed < first + seeds; seed++) {
    const outcome = await run(version, drawPlan(seed, only), log ? print : undefined)
    summary.add(outcome)

    if (outcome.violations.length > 0) {
      const shown = options.shrink === true ? await shrink(version, outcome) : outcome
      const isPart = only != null || shown !== outcome

      print(describeFailure(shown, [...release == null ? [] : [`--release ${release}`], ...isPart ? [`--only=${[...shown.plan.faults.keys()].join(',')}`] : []]))

      if (!keepGoing) {
        break
      }
    }
  }

  print(`${summary}, from seed ${first}`)

  return summary.passed === summary.seeds
}
