import { flag, integer, invalid, nonEmptyString } from '../base/index.ts'
import { TIME_UNITS } from './text.ts'
import type { Rule } from '../base/index.ts'

export interface Flag<T> {
  help: string

  /**
   * What the help calls the flag's value. A switch has none.
   */
  value?: string
  short?: string

  /**
   * It may be given several times, and its rule gets an array
   */
  repeatable?: boolean

  /**
   * The environment variable that stands in for it
   */
  env?: string

  /**
   * It names a file or folder, so it may start with `~`, and in a config file it is relative to that file
   */
  path?: boolean

  /**
   * Gets a string from the command line or the environment, any JSON value from a config file, or else `undefined`
   */
  rule: Rule<T>
}

export type Flags = Record<string, Flag<unknown>>
export type Values<F extends Flags> = { readonly [K in keyof F]: F[K] extends Flag<infer T> ? T : never }

export function toggle (help: string): Flag<boolean> {
  return { help, rule: flag(false) }
}

export const text = nonEmptyString('a string that is not empty')

export function whole (fallback: number, min?: number, max?: number): Rule<number> {
  return (value, name) => integer(fallback, min, max)(typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value, name)
}

const TERM = /(\d+(?:\.\d+)?)(ms|s|m|h|d)/g
const LONGEST = 7 * TIME_UNITS.d

/**
 * In ms. A bare number is refused: the library would mean ms by it, and most other tools seconds.
 */
export const duration: Rule<number> = (value, name) => {
  const terms = typeof value === 'string' && value.replace(TERM, '') === '' ? [...value.matchAll(TERM)] : []
  const total = Math.round(terms.reduce((sum, [, count, unit]) => sum + Number(count) * TIME_UNITS[unit], 0))

  if (total < 1) {
    throw invalid(name, 'a time with a unit, such as 500ms, 30s, 10m, 1h30m or 7d', value)
  }

  if (total > LONGEST) {
    throw invalid(name, 'at most 7d', value)
  }

  return total
}
