import { InvalidParametersError } from '@libp2p/interface'

/**
 * Reads a component that may be absent. libp2p's components proxy throws for those.
 */
export function optionalComponent<Components extends object, Key extends keyof Components> (components: Components, key: Key): Components[Key] | undefined {
  try {
    return components[key]
  } catch {
    return undefined
  }
}

/**
 * Gets from a service's public type to the class behind it, which is what other services use
 */
export function implementation<T> (service: unknown, type: abstract new (...args: never[]) => T, key: string): T {
  if (!(service instanceof type)) {
    throw new InvalidParametersError(`the service under the key "${key}" must be made by ${key}() from libp2p-tesseras`)
  }

  return service
}
