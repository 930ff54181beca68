import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { unpackRelease } from '../../scripts/unpack-release.js'
import { RELEASES } from '../releases/list.js'
import type { tesseras } from '../../src/index.ts'
import type { createNetwork, startServices } from '../../src/testing/index.ts'

/**
 * All that the simulator uses of the package
 */
export interface Version {
  tesseras: typeof tesseras
  createNetwork: typeof createNetwork
  startServices: typeof startServices
}

/**
 * The present source, or the release whose commit starts with `release`, or the `latest`
 */
export async function loadVersion (release?: string): Promise<Version> {
  const present = { ...await import('../../src/index.ts'), ...await import('../../src/testing/index.ts') }

  if (release == null) {
    return present
  }

  const commit = RELEASES.findLast(commit => release === 'latest' || commit.startsWith(release))

  if (commit == null) {
    throw new Error(`${release} is not a release; give latest, or one of ${RELEASES.map(commit => commit.slice(0, 7)).join(', ')}`)
  }

  const root = unpackRelease(commit)
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const released: Version = await import(pathToFileURL(join(root, exports['.'].import)).href)

  // the hosts are always the present simulator's, and a release may not know of published ports
  return { ...present, tesseras: ({ outsidePort, ...init } = {}) => released.tesseras(init) }
}
