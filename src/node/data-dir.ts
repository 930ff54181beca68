import { mkdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { LevelDatastore } from 'datastore-level'
import { UnsupportedFormatError } from '../base/index.ts'
import { DataDirError, DataDirInUseError } from './errors.ts'
import { readIfPresent, readOrCreate } from './files.ts'
import type { Startable } from '@libp2p/interface'

/**
 * Raise it with any format inside the folder, so that an older release refuses before it opens the database
 */
const FORMAT = 1

/**
 * LevelDB rotates its log before it tries its lock, so even a refused open would change the folder. Linux can tell without one.
 */
async function isLocked (path: string): Promise<boolean> {
  try {
    const { dev, ino } = await stat(path, { bigint: true })
    const [major, minor] = [dev >> 8n & 0xfffn, (dev & 0xffn) | (dev >> 12n & 0xfff00n)].map(part => part.toString(16).padStart(2, '0'))

    return (await readIfPresent('/proc/locks'))?.includes(` ${major}:${minor}:${ino} `) === true
  } catch {
    return false
  }
}

/**
 * The datastore of a data folder. It opens and closes with the node, so a stopped node holds no lock.
 */
export class DataDirStore extends LevelDatastore implements Startable {
  private readonly folder: string

  /**
   * Checks the folder, and only then lets LevelDB at it
   */
  static async open (folder: string): Promise<DataDirStore> {
    await prepare(folder)

    const store = new DataDirStore(folder)
    await store.beforeStart()

    return store
  }

  private constructor (folder: string) {
    super(join(folder, 'datastore'))
    this.folder = folder
  }

  async beforeStart (): Promise<void> {
    try {
      await this.db.open()
    } catch (error) {
      const cause = ((error as Error).cause ?? error) as NodeJS.ErrnoException

      throw cause.code === 'LEVEL_LOCKED' ? inUse(this.folder) : unusable(this.folder, cause)
    }
  }

  start (): void {}
  stop (): void {}

  async afterStop (): Promise<void> {
    await this.close()
  }
}

function inUse (folder: string): Error {
  return new DataDirInUseError(`the data folder ${folder} is in use by another node; stop that one, or choose another folder`)
}

function unusable (folder: string, cause: Error): Error {
  return new DataDirError(`cannot use the data folder ${folder}: ${cause.message}`, { cause })
}

async function prepare (folder: string): Promise<void> {
  const path = join(folder, 'format')
  const format = await mkdir(folder, { recursive: true, mode: 0o700 })
    .then(async () => (await readOrCreate(path, `${FORMAT}\n`)).trim())
    .catch((cause: Error) => { throw unusable(folder, cause) })

  if (!/^[1-9]\d*$/.test(format)) {
    throw new DataDirError(`${path} is damaged: it must hold the number of the folder's format, which for this release is ${FORMAT}`)
  }

  if (Number(format) > FORMAT) {
    throw new UnsupportedFormatError(`the data folder ${folder} is in format ${format}, and this release reads up to format ${FORMAT}; upgrade, or use another folder`)
  }

  if (await isLocked(join(folder, 'datastore', 'LOCK'))) {
    throw inUse(folder)
  }
}
