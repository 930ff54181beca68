import { oneOf } from './base/index.ts'
import type { Rule } from './base/index.ts'

/**
 * The defaults that each preset replaces, by service
 */
const PRESETS = {
  pastebin: {
    kademlia: { preset: 'pastebin' }
  },

  // room for 10,000 clients twice over, and for a tenth of them behind one carrier NAT, which all come back at once after a restart
  busy: {
    udpEndpoint: { maxChannels: 49_152, signedRate: 250, signedBurst: 1_024 },
    dtun: { maxRegistrations: 20_000, maxRegistrationsPerAddress: 1_024, rememberClients: true },
    natProxy: { maxClients: 20_000, maxClientsPerAddress: 1_024 }
  }
}

export type Preset = 'pastebin' | 'busy'

export const presetName: Rule<Preset> = oneOf('pastebin', 'busy')

export const presetNames: Rule<Preset[]> = (value = [], name) => [value].flat().map(item => presetName(item, name))

/**
 * What these presets set, by service. No two of them concern the same one.
 */
export function optionsOfPresets (presets: Preset[]): Record<string, object | undefined> {
  return Object.fromEntries(presets.flatMap(name => Object.entries<object>(PRESETS[name])))
}

/**
 * A service's options, with those that are left out or `undefined` filled in from the presets
 */
export function overPresets<Init extends object> (presets: Preset[], service: string, given?: Init): Init {
  const missing = Object.entries(optionsOfPresets(presets)[service] ?? {}).filter(([option]) => Reflect.get(given ?? {}, option) === undefined)

  return { ...given, ...Object.fromEntries(missing) } as Init
}
