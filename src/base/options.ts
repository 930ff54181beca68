import { InvalidParametersError } from '@libp2p/interface'

/**
 * Turns what the user gave for one option (`undefined` if nothing) into the
 * value to use, or throws an error that names the option
 */
export type Rule<T> = (value: unknown, name: string) => T

export type Checked<Rules> = { readonly [K in keyof Rules]: Rules[K] extends Rule<infer T> ? T : never }

export function invalid (name: string, expected: string, value: unknown): InvalidParametersError {
  return new InvalidParametersError(`${name} must be ${expected}, got ${describe(value)}`)
}

function describe (value: unknown): string {
  if (value instanceof Uint8Array) {
    return `${value.byteLength} bytes`
  }

  if (typeof value === 'string') {
    return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value)
  }

  if (typeof value === 'function') {
    return 'a function'
  }

  if (typeof value === 'object' && value !== null) {
    return Array.isArray(value) ? 'an array' : 'an object'
  }

  return String(value)
}

/**
 * Applies one rule to each option, and refuses options that have no rule
 */
export function checkOptions<Rules extends Record<string, Rule<unknown>>> (owner: string, init: unknown, rules: Rules): Checked<Rules> {
  const given = new Map(Object.entries(object()(init, `${owner} options`)))

  for (const key of given.keys()) {
    if (!Object.hasOwn(rules, key)) {
      throw new InvalidParametersError(`${owner} has no option ${JSON.stringify(key)}; it takes ${Object.keys(rules).join(', ')}`)
    }
  }

  return Object.fromEntries(
    Object.entries(rules).map(([key, rule]) => [key, rule(given.get(key), `${owner}.${key}`)])
  ) as Checked<Rules>
}

/**
 * Passes on what `accepts` takes, and otherwise says what was `expected`
 */
export function rule<T> (expected: string, accepts: (value: unknown) => boolean): Rule<T> {
  return (value, name) => {
    if (!accepts(value)) {
      throw invalid(name, expected, value)
    }

    return value as T
  }
}

export function withDefault<T> (rule: Rule<T>, fallback: unknown): Rule<T> {
  return (value = fallback, name) => rule(value, name)
}

/**
 * The longest delay that a timer can hold, and so the default upper bound
 */
const MAX_INTEGER = 2 ** 31 - 1

export function integer (fallback: number, min = 1, max = MAX_INTEGER): Rule<number> {
  return withDefault(rule(`a whole number from ${min} to ${max}`, value => typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max), fallback)
}

export function number (fallback: number, min = 0, max = Infinity): Rule<number> {
  return withDefault(rule(`a number from ${min} to ${max}`, value => typeof value === 'number' && value >= min && value <= max), fallback)
}

export function flag (fallback: boolean): Rule<boolean> {
  return withDefault(rule('true or false', value => typeof value === 'boolean'), fallback)
}

export function oneOf<const T extends string> (...choices: T[]): Rule<T> {
  return rule(`one of ${choices.join(', ')}`, value => choices.some(choice => choice === value))
}

export function nonEmptyString (expected: string): Rule<string> {
  return rule(expected, value => typeof value === 'string' && value !== '')
}

const bytes = rule<Uint8Array>('a Uint8Array or a string', value => value instanceof Uint8Array)

/**
 * Bytes, or a string taken as UTF-8
 */
export const bytesOrText: Rule<Uint8Array> = (value, name) => typeof value === 'string' ? new TextEncoder().encode(value) : bytes(value, name)

export const abortSignal: Rule<AbortSignal | undefined> = (value, name) => {
  if (value != null && (typeof value !== 'object' || !('aborted' in value))) {
    throw invalid(name, 'an AbortSignal', value)
  }

  return (value ?? undefined) as AbortSignal | undefined
}

/**
 * An object whose shape only the type checker knows
 */
export function object<T extends object> (): Rule<T> {
  return rule('an object', value => typeof value === 'object' && value !== null && !Array.isArray(value))
}

/**
 * A function whose signature only the type checker knows
 */
export function callable<T> (expected = 'a function'): Rule<T> {
  return rule(expected, value => typeof value === 'function')
}

export function optional<T> (rule: Rule<T>): Rule<T | undefined> {
  return (value, name) => value === undefined ? undefined : rule(value, name)
}

export function listOf<T> (rule: Rule<T>): Rule<T[]> {
  return (value = [], name) => {
    if (!Array.isArray(value)) {
      throw invalid(name, 'an array', value)
    }

    return value.map((item, index) => rule(item, `${name}[${index}]`))
  }
}
