import { join } from 'node:path'
import { LevelDatastore } from 'datastore-level'
import { UnsupportedFormatError, asError } from '../base/index.ts'
import { makeFolder, readOrCreate } from '../platform/files.ts'
import { DataDirError, DataDirInUseError } from './errors.ts'
import { loadKeyFile, readKeyFile } from './key-file.ts'
import { GuardedDatabase } from './leveldb/database.ts'
import { Notices } from './notices.ts'
import type { LevelHandle } from './leveldb/level.ts'
import type { ComponentLogger, PrivateKey, Startable } from '@libp2p/interface'

/**
 * Raise it with any format inside the folder, so that an older release refuses before it opens the database
 */
const FORMAT = 1

export interface DataDirInit {
  /**
   * Whether each write waits until it is on the disk
   */
  sync: boolean
  logger: ComponentLogger
}

/**
 * The datastore of a data folder. It opens and closes with the node, so a stopped node holds no lock.
 */
export class DataDirStore extends LevelDatastore implements Startable {
  readonly notices: Notices
  private readonly folder: string

  /**
   * Checks the folder, and only then lets LevelDB at it
   */
  static async open (folder: string, init: DataDirInit): Promise<DataDirStore> {
    await prepare(folder)

    const store = new DataDirStore(folder, init)
    await store.notices.load()
    await store.beforeStart()

    return store
  }

  private constructor (folder: string, { sync, logger }: DataDirInit) {
    const notices = new Notices(folder)
    const database = new GuardedDatabase({ folder, sync, notices, log: logger.forComponent('libp2p:tesseras:data-dir') })

    super(database as unknown as LevelHandle)
    this.folder = folder
    this.notices = notices
  }

  /**
   * The node's key, which is made if the folder has none
   */
  async identity (): Promise<PrivateKey> {
    const path = join(this.folder, 'identity')
    const key = await readKeyFile(path)

    if (key == null && (await this.db.iterator({ gte: '' })[Symbol.asyncIterator]().next()).done !== true) {
      await this.notices.record(`the data folder ${this.folder} has data but no identity file, so this node has a new peer ID; to get the old one back, restore the file`)
    }

    return key ?? loadKeyFile(path)
  }

  async beforeStart (): Promise<void> {
    try {
      await this.db.open()
    } catch (error) {
      throw error instanceof DataDirInUseError ? error : unusable(this.folder, asError(error))
    }
  }

  start (): void {}
  stop (): void {}

  async afterStop (): Promise<void> {
    await this.close()
  }
}

function unusable (folder: string, cause: Error): Error {
  return new DataDirError(`cannot use the data folder ${folder}: ${cause.message}`, { cause })
}

async function prepare (folder: string): Promise<void> {
  const path = join(folder, 'format')
  const format = await makeFolder(folder)
    .then(async () => (await readOrCreate(path, `${FORMAT}\n`)).trim())
    .catch((cause: Error) => { throw unusable(folder, cause) })

  if (!/^[1-9]\d*$/.test(format)) {
    throw new DataDirError(`${path} is damaged: it must hold the number of the folder's format, which for this release is ${FORMAT}`)
  }

  if (Number(format) > FORMAT) {
    throw new UnsupportedFormatError(`the data folder ${folder} is in format ${format}, and this release reads up to format ${FORMAT}; upgrade, or use another folder`)
  }
}
