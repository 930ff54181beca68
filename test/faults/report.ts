import { RULES } from './checks/rules.ts'
import { describePlan, seconds } from './draw/plan.ts'
import type { Rule } from './checks/rules.ts'
import type { Outcome } from './run.ts'

const SEEDS_SHOWN = 12

/**
 * The seed, the first breach of each rule, the schedule, and the command that replays it
 */
export function describeFailure ({ plan, violations }: Outcome, flags: string[] = []): string {
  const broken = [...Map.groupBy(violations, ({ rule }) => rule)].flatMap(([rule, [first, ...more]]) => [
    `broke ${rule}${more.length > 0 ? `, ${more.length + 1} times` : ''}: ${RULES[rule]}`,
    `  at ${seconds(first.at)}, ${first.message}`
  ])

  return [`seed ${plan.seed}`, ...broken, ...describePlan(plan), `replay: ${['npm run fuzz -- 1', plan.seed, '--faults', ...flags, '--log'].join(' ')}`].join('\n  ')
}

/**
 * How often each rule applied over many seeds, and which seeds broke it
 */
export class Summary {
  readonly rules = new Map(Object.keys(RULES).map(rule => [rule as Rule, { checks: 0, seeds: 0, failed: [] as number[] }]))
  seeds = 0
  passed = 0

  add ({ plan, applied, violations }: Outcome): void {
    this.seeds++
    this.passed += Number(violations.length === 0)

    for (const [rule, tally] of this.rules) {
      tally.checks += applied.get(rule) ?? 0
      tally.seeds += Number(applied.has(rule))

      if (violations.some(violation => violation.rule === rule)) {
        tally.failed.push(plan.seed)
      }
    }
  }

  toString (): string {
    const row = (rule: string, counts: unknown[], seeds = ''): string => `${rule.padEnd(22)}${counts.map(count => String(count).padStart(10)).join('')}  ${seeds}`.trimEnd()

    return [
      row('rule', ['checks', 'in seeds', 'broken in']),
      ...[...this.rules].map(([rule, { checks, seeds, failed }]) => row(rule, [checks, seeds, failed.length], failed.slice(0, SEEDS_SHOWN).join(' '))),
      `${this.passed} of ${this.seeds} seeds passed`
    ].join('\n')
  }
}
