import { InvalidParametersError, NotStartedError } from '@libp2p/interface'
import { unlessThrown } from './errors.ts'

/**
 * Reads a component that may be absent. libp2p's components proxy throws for those.
 */
export function optionalComponent<Components extends object, Key extends keyof Components> (components: Components, key: Key): Components[Key] | undefined {
  return unlessThrown(() => components[key])
}

/**
 * Gets from libp2p's components to the contract that a service offers the
 * others. The service holds it under `symbol`, whose description is its key.
 */
export function accessor<Contract> (symbol: symbol): (components: object) => Contract {
  const key = String(symbol.description)

  return components => {
    const contract: Contract | undefined = Reflect.get(components, key)?.[symbol]

    if (contract == null) {
      throw new InvalidParametersError(`the service under the key "${key}" must be made by ${key}() from libp2p-tesseras`)
    }

    return contract
  }
}

/**
 * The same, for a service that a node can do without
 */
export function optionalAccessor<Contract> (symbol: symbol): (components: object) => Contract | undefined {
  const required = accessor<Contract>(symbol)

  return components => optionalComponent(components as Record<string, unknown>, String(symbol.description)) == null ? undefined : required(components)
}

/**
 * A contract whose provider may be absent, may start after its user, or sits in
 * a higher layer, which the user cannot import. So the user asks each time.
 * Providers are filed under their node's endpoint.
 */
export class Role<Contract> {
  private readonly providers = new WeakMap<object, Contract>()

  provide ({ udpEndpoint }: { udpEndpoint: object }, provider: Contract): void {
    this.providers.set(udpEndpoint, provider)
  }

  of ({ udpEndpoint }: { udpEndpoint: object }): Contract | undefined {
    return this.providers.get(udpEndpoint)
  }
}

/**
 * What a service has only while it runs
 */
export function started<T> (runtime: T | undefined, message = 'the node has not been started'): T {
  if (runtime == null) {
    throw new NotStartedError(message)
  }

  return runtime
}
