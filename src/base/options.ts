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
  if (typeof init !== 'object' || init === null || Array.isArray(init)) {
    throw invalid(`${owner} options`, 'an object', init)
  }

  const given = new Map(Object.entries(init))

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
 * The longest delay that a timer can hold, and so the default upper bound
 */
const MAX_INTEGER = 2 ** 31 - 1

export function integer (fallback: number, min = 1, max = MAX_INTEGER): Rule<number> {
  return (value = fallback, name) => {
    if (typeof value !== 'number' || !Number.isInteger(value) || value < min || value > max) {
      throw invalid(name, `a whole number from ${min} to ${max}`, value)
    }

    return value
  }
}

export function flag (fallback: boolean): Rule<boolean> {
  return (value = fallback, name) => {
    if (typeof value !== 'boolean') {
      throw invalid(name, 'true or false', value)
    }

    return value
  }
}

export function oneOf<const T extends string> (...choices: T[]): Rule<T> {
  return (value, name) => {
    const choice = choices.find(choice => choice === value)

    if (choice === undefined) {
      throw invalid(name, `one of ${choices.join(', ')}`, value)
    }

    return choice
  }
}

/**
 * Bytes, or a string taken as UTF-8
 */
export const bytesOrText: Rule<Uint8Array> = (value, name) => {
  if (typeof value === 'string') {
    return new TextEncoder().encode(value)
  }

  if (!(value instanceof Uint8Array)) {
    throw invalid(name, 'a Uint8Array or a string', value)
  }

  return value
}

/**
 * An object whose shape only the type checker knows
 */
export function object<T extends object> (): Rule<T> {
  return (value, name) => {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) {
      throw invalid(name, 'an object', value)
    }

    return value as T
  }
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
