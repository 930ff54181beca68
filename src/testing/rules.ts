import { isIP } from 'node:net'
import { invalid } from '../base/options.ts'
import { hostFromBytes, hostToBytes } from '../wire/address.ts'
import type { Rule } from '../base/options.ts'

export function number (fallback: number, min = 0, max = Infinity): Rule<number> {
  return (value = fallback, name) => {
    if (typeof value !== 'number' || !(value >= min && value <= max)) {
      throw invalid(name, `a number from ${min} to ${max}`, value)
    }

    return value
  }
}

export function orElse<T> (fallback: T, rule: Rule<T>): Rule<T> {
  return (value = fallback, name) => rule(value, name)
}

/**
 * An IP address, rewritten as sockets report it
 */
export const ipAddress: Rule<string> = (value, name) => {
  if (typeof value !== 'string' || isIP(value) === 0) {
    throw invalid(name, 'an IP address', value)
  }

  return hostFromBytes(hostToBytes(value))
}
