import { readFile, readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { codeOf } from '../../platform/files.ts'
import { readLog } from './log.ts'
import { readManifest } from './manifest.ts'
import { readTable } from './table.ts'
import type { LevelChange, Salvaged } from './encoding.ts'
import type { LevelManifest } from './manifest.ts'

export interface Inspection {
  /**
   * What is wrong, as phrases for the user. LevelDB must not be let at the files unless there is nothing.
   */
  readonly faults: string[]

  /**
   * The names of the damaged files
   */
  readonly damaged: string[]

  /**
   * The names of the logs and tables that hold the data
   */
  readonly sources: string[]

  /**
   * The number of the last change
   */
  readonly sequence: number
}

const holdsData = (name: string): boolean => /^\d+\.(log|ldb)$/.test(name)
const isLog = (name: string): boolean => name.endsWith('.log')
const numberOf = (name: string): number => Number.parseInt(name, 10)
const nameOf = (number: number, extension: string): string => `${String(number).padStart(6, '0')}.${extension}`

/**
 * A file that the disk cannot read is damaged. Any other failure, such as a lack of permission, says nothing about the file.
 */
async function read (path: string, name: string): Promise<Buffer | undefined> {
  return readFile(join(path, name)).catch((error: unknown) => codeOf(error) === 'EIO' ? undefined : Promise.reject(error))
}

async function readSource (path: string, name: string): Promise<Salvaged<LevelChange> & { size?: number }> {
  const file = await read(path, name)

  return file == null ? { items: [], damaged: true } : { ...isLog(name) ? readLog(file) : readTable(file), size: file.length }
}

export async function namesIn (path: string): Promise<string[]> {
  return readdir(path).catch((error: unknown) => codeOf(error) === 'ENOENT' ? [] : Promise.reject(error))
}

/**
 * The manifest, or else the name of the file to blame
 */
async function findManifest (path: string, names: string[]): Promise<LevelManifest | string> {
  if (!names.includes('CURRENT') && !names.some(holdsData)) {
    return { log: 0, sequence: 0, tables: new Map() }
  }

  const current = names.includes('CURRENT') ? await read(path, 'CURRENT') : undefined
  const name = /^(MANIFEST-\d+)\n$/.exec(current?.toString() ?? '')?.[1]

  if (name == null) {
    return 'CURRENT'
  }

  const file = names.includes(name) ? await read(path, name) : undefined

  return (file == null ? undefined : readManifest(file)) ?? name
}

function filesOf ({ tables, log }: LevelManifest): string[] {
  return [...[...tables.keys()].map(number => nameOf(number, 'ldb')), ...log > 0 ? [nameOf(log, 'log')] : []]
}

/**
 * Checks every checksum of a database that is not open, and changes nothing.
 * LevelDB checks few of them: it drops parts of a log in silence, and a damaged table can abort the process.
 *
 * @param path - The database's folder
 * @param acknowledged - The number of a change that it is known to have had
 */
export async function inspect (path: string, acknowledged: number): Promise<Inspection> {
  const names = await namesIn(path)
  const all = names.filter(holdsData)
  const found = await findManifest(path, names)
  const manifest = typeof found === 'string' ? undefined : found
  const needed = typeof found === 'string' ? [found] : filesOf(found)
  const missing = needed.filter(name => !names.includes(name))
  const damaged = manifest == null ? needed.filter(name => names.includes(name)) : []

  // a manifest that names a missing file may have lost its end, and so not know of the newest files
  const sources = all.filter(name => manifest == null || missing.length > 0 || (isLog(name) ? numberOf(name) >= manifest.log : manifest.tables.has(numberOf(name))))
  let logged: number | undefined

  for (const name of sources) {
    const source = await readSource(path, name)
    const last = isLog(name) ? source.items.at(-1) : undefined
    logged = last == null ? logged : Math.max(logged ?? 0, last.sequence)

    if (source.damaged || source.size !== (manifest?.tables.get(numberOf(name)) ?? source.size)) {
      damaged.push(name)
    }
  }

  const faults = [...damaged.map(name => `${name} is damaged`), ...missing.map(name => `${name} is missing`)]
  const lost = acknowledged - (logged ?? manifest?.sequence ?? 0)

  if (faults.length === 0 && lost > 0) {
    faults.push(`writes are missing from its end: ${lost}`)
    damaged.push(...sources.filter(isLog))
  }

  return { faults, damaged, sources, sequence: Math.max(logged ?? 0, manifest?.sequence ?? 0) }
}

/**
 * The latest value of each key, from all that can be read of these files
 */
export async function salvage (path: string, sources: string[]): Promise<Map<string, Uint8Array>> {
  const sequences = new Map<string, number>()
  const values = new Map<string, Uint8Array>()

  for (const name of sources) {
    for (const change of (await readSource(path, name)).items) {
      const key = change.key.toString()

      if (change.sequence < (sequences.get(key) ?? 0)) {
        continue
      }

      sequences.set(key, change.sequence)

      if (change.value == null) {
        values.delete(key)
      } else {
        // a copy, or it would keep the whole file in memory
        values.set(key, new Uint8Array(change.value))
      }
    }
  }

  return values
}
