import { stat } from 'node:fs/promises'
import { join } from 'node:path'
import { LevelDatastore } from 'datastore-level'
import { asError } from '../../base/index.ts'
import { codeOf, readIfPresent } from '../../platform/files.ts'
import { DataDirInUseError } from '../errors.ts'

export type LevelHandle = LevelDatastore['db']
export type LevelOperation = { type: 'put', key: string, value: Uint8Array } | { type: 'del', key: string }

/**
 * Rejects with LevelDB's own error, whose `code` names the kind
 */
export async function openLevel (path: string, options: { createIfMissing?: boolean, errorIfExists?: boolean } = {}): Promise<LevelHandle> {
  const { db } = new LevelDatastore(path, options)
  await db.open().catch((error: Error) => { throw asError(error.cause ?? error) })

  return db
}

export function inUse (folder: string): Error {
  return new DataDirInUseError(`the data folder ${folder} is in use by another node; stop that one, or choose another folder`)
}

/**
 * LevelDB rotates its log before it tries its lock, so even a refused open would change the folder. Linux can tell without one.
 */
export async function isLocked (path: string): Promise<boolean> {
  const lock = await stat(join(path, 'LOCK'), { bigint: true }).catch(() => undefined)

  if (lock == null) {
    return false
  }

  const { dev, ino } = lock
  const [major, minor] = [dev >> 8n & 0xfffn, (dev & 0xffn) | (dev >> 12n & 0xfff00n)].map(part => part.toString(16).padStart(2, '0'))
  const locks = await readIfPresent('/proc/locks').catch(() => undefined)

  // these options make every open fail, just after it has tried the lock and before it reads a file
  return locks?.includes(` ${major}:${minor}:${ino} `) === true ||
    openLevel(path, { createIfMissing: false, errorIfExists: true }).then(async db => db.close().then(() => false), error => codeOf(error) === 'LEVEL_LOCKED')
}
