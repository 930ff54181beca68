import { InvalidParametersError } from '@libp2p/interface'
import { callable } from '../base/index.ts'
import { optionsOfPresets, presetNames } from '../presets.ts'
import { initOf, tesseras } from '../tesseras.ts'
import type { TesserasInit, TesserasServices } from '../tesseras.ts'

export type ServiceFactory = (components: never) => unknown

/**
 * The service that each common option is for. Any other option but `preset` has its service's name.
 */
const SERVICE_OF: Record<string, keyof TesserasServices | undefined> = {
  bootstrap: 'nodeManager',
  networkKey: 'udpEndpoint',
  outsidePort: 'udpEndpoint',
  web: 'udpEndpoint',
  platform: 'udpEndpoint',
  nat: 'natDetector',
  fresh: 'nodeGraph',
  publisherKey: 'kademlia',
  contentRouting: 'kademlia',
  topics: 'topicDiscovery',
  portMapping: 'portMapper',
  v0: 'v0Bridge'
} satisfies Record<Exclude<keyof TesserasInit, keyof TesserasServices | 'preset'>, keyof TesserasServices>

function givenIn (init: TesserasInit): Array<[string, unknown]> {
  return Object.entries(init).filter(([, value]) => value !== undefined)
}

/**
 * The options of any `tesseras()` among the user's services, with `init` laid over them
 */
export function mergeInit (services: Record<string, ServiceFactory>, init: TesserasInit): TesserasInit {
  const earlier = new Set(Object.values(services).flatMap(factory => initOf(factory) ?? []))
  const merged: Record<string, unknown> = { contentRouting: true }

  for (const [key, value] of [...earlier, init].flatMap(givenIn)) {
    merged[key] = SERVICE_OF[key] == null && key !== 'preset' ? Object.assign({}, merged[key], value) : value
  }

  return merged
}

/**
 * Our services find each other by key, so a stranger under one of those would fail later and obscurely
 */
function mustBeOurs (key: string, factory: ServiceFactory): ServiceFactory {
  callable('a factory function')(factory, `services.${key}`)

  return components => {
    const service = factory(components)

    if (!Object.prototype.toString.call(service).includes('@libp2p-tesseras/')) {
      throw new InvalidParametersError(`withTesseras needs the key "${key}" in services for its own ${key}(); give your service another key`)
    }

    return service
  }
}

/**
 * The user's services and ours. Ours come first, since libp2p builds them in order and the user's may need them.
 */
export function mergeServices (services: Record<string, ServiceFactory>, init: TesserasInit): Record<string, ServiceFactory> {
  const merged: Record<string, ServiceFactory> = tesseras(mergeInit(services, init))

  for (const [key, factory] of Object.entries(services).filter(([, factory]) => initOf(factory) == null)) {
    if (!Object.hasOwn(merged, key)) {
      merged[key] = factory
    } else {
      const [ignored] = givenIn(init).find(([option, value]) => option === 'preset' ? key in optionsOfPresets(presetNames(value, option)) : (SERVICE_OF[option] ?? option) === key) ?? []

      if (ignored != null) {
        throw new InvalidParametersError(`withTesseras cannot apply its option ${ignored}, because services already has a ${key}; give the option to that, or leave it out of services`)
      }

      merged[key] = mustBeOurs(key, factory)
    }
  }

  return merged
}
