import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { unpackRelease } from '../../scripts/unpack-release.js'
import { RELEASES } from './list.js'

/**
 * A built package, reached only through what its package.json makes public
 */
export interface Version {
  name: string
  root: string
  manifest: any

  /**
   * The modules of `exports`, by their keys there
   */
  entries: Record<string, any>
  main: any
  testing: any
}

async function load (name: string, root: string): Promise<Version> {
  const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const entries: Record<string, any> = {}

  for (const [entry, files] of Object.entries<any>(manifest.exports)) {
    entries[entry] = await import(pathToFileURL(join(root, files.import)).href)
  }

  return { name, root, manifest, entries, main: entries['.'], testing: entries['./testing'] }
}

export const present = await load('present', fileURLToPath(new URL('../..', import.meta.url)))

export const releases = await Promise.all(RELEASES.map(async commit => load(commit.slice(0, 7), unpackRelease(commit))))

export function bothWays (release: Version): Array<[Version, Version]> {
  return [[release, present], [present, release]]
}
