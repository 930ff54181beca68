import { InvalidParametersError } from '@libp2p/interface'
import { asError } from '../base/index.ts'
import { MemoryStore } from './memory-store.ts'
import { sharedLoggers } from './shared-loggers.ts'
import type { DataDirStore } from './data-dir.ts'
import type { localDiscovery } from './mdns/discovery.ts'
import type { ComponentLogger } from '@libp2p/interface'
import type { Datastore } from 'interface-datastore'
import type { Libp2pOptions } from 'libp2p'

/**
 * What assembling a node takes from Node.js, and does otherwise in a browser
 */
export interface System {
  loadLocalDiscovery(): Promise<typeof localDiscovery>
  openDataDir: typeof DataDirStore.open

  /**
   * Leaner than libp2p's defaults, which serve where these are absent
   */
  readonly logger?: ComponentLogger
  memoryStore?(): Datastore

  /**
   * Those of libp2p's options whose defaults do not suit us here
   */
  adapt(given: Libp2pOptions): Pick<Libp2pOptions, 'connectionGater'>
}

/**
 * No bundle can hold a native addon, nor one in ESM a package that requires Node's own modules
 */
async function load<Module> (option: string, dependency: string, module: Promise<Module>): Promise<Module> {
  try {
    return await module
  } catch (error) {
    const [reason] = asError(error).message.split('\n')

    throw new InvalidParametersError(`${option} needs the package ${dependency}, which did not load (${reason}); a bundle must leave it in node_modules, as esbuild does with --external:${dependency}`)
  }
}

// the two imports bring multicast and native code with them, which most nodes never need
export const system: System = {
  loadLocalDiscovery: async () => (await load('mdns', 'dns-packet', import('./mdns/discovery.ts'))).localDiscovery,
  openDataDir: async (path, options) => (await load('dataDir', 'level', import('./data-dir.ts'))).DataDirStore.open(path, options),
  logger: sharedLoggers,
  memoryStore: () => new MemoryStore(),
  adapt: () => ({})
}
