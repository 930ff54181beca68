import { stat, statfs } from 'node:fs/promises'
import { join } from 'node:path'
import { Semaphore, asError } from '../../base/index.ts'
import { codeOf } from '../../platform/files.ts'
import { DataDirError, DataDirInUseError } from '../errors.ts'
import { contentsInMemory, contentsOnDisk } from './contents.ts'
import { inspect, namesIn, salvage } from './inspect.ts'
import { inUse, isLocked, openLevel } from './level.ts'
import { finishRebuild, rebuild } from './rebuild.ts'
import { WriteMark } from './write-mark.ts'
import type { KeyRange, LevelContents } from './contents.ts'
import type { Inspection } from './inspect.ts'
import type { LevelHandle, LevelOperation } from './level.ts'
import type { Notices } from '../notices.ts'
import type { Logger } from '@libp2p/interface'

/**
 * What must be free before LevelDB is reopened, beyond the size of the logs that it then copies into a table
 */
const SPARE_ROOM = 256 * 1024

/**
 * A reopening reads every file and holds up reads, so the next waits this many times as long as it took
 */
const REST_FACTOR = 4

export interface DatabaseInit {
  folder: string
  sync: boolean
  notices: Notices
  log: Logger
}

/**
 * LevelDB, guarded against two faults of its own. It trusts its files, so they are checked before each open and rebuilt if
 * damaged. And after a failed write it either refuses all others, or appends them behind the torn one, where the next
 * open drops them. So writes go one at a time, and after a failure the next waits for a reopening.
 *
 * Its methods are those of a `Level` that `LevelDatastore` calls.
 */
export class GuardedDatabase {
  private readonly init: DatabaseInit
  private readonly path: string
  private readonly mark: WriteMark
  private readonly turns = new Semaphore('writes to the data folder', 1, Infinity)
  private readonly reads = new Set<Promise<unknown>>()
  private db?: LevelHandle
  private contents?: LevelContents
  private reopening?: Promise<void>

  /**
   * Why nothing may be written before LevelDB is opened anew
   */
  private failure?: Error
  private restUntil = 0

  constructor (init: DatabaseInit) {
    this.init = init
    this.path = join(init.folder, 'datastore')
    this.mark = new WriteMark(join(init.folder, 'last-write'))
  }

  async open (): Promise<void> {
    await this.turns.run(async () => {
      if (this.contents != null) {
        return
      }

      await this.load()

      if (this.failure != null) {
        this.init.notices.warn(new DataDirError(`cannot write to the data folder ${this.init.folder}, so the node serves what it holds and stores nothing until it can: ${this.failure.message}`, { cause: this.failure }))
      }
    })
  }

  async close (): Promise<void> {
    await this.turns.run(async () => {
      this.contents = undefined
      await this.release()
    })
  }

  async get (key: string): Promise<Uint8Array | undefined> {
    return this.read(async contents => contents.get(key))
  }

  /**
   * It reads page by page, and so outlasts a reopening
   */
  iterator ({ gte = '', lt }: KeyRange): AsyncIterable<[Buffer, Uint8Array]> & { close(): Promise<void> } {
    return Object.assign(this.entries(lt == null ? { gte } : { gte, lt }), { close: async () => {} })
  }

  async put (key: string, value: Uint8Array): Promise<void> {
    await this.batch([{ type: 'put', key, value }])
  }

  async del (key: string): Promise<void> {
    await this.batch([{ type: 'del', key }])
  }

  async batch (operations: LevelOperation[]): Promise<void> {
    await this.turns.run(async () => {
      const wasSound = this.failure == null

      // LevelDB reports a failure of its background work at the next write, when the cause may be long gone
      await this.write(operations).catch(async (error: unknown) => wasSound ? this.write(operations) : Promise.reject(error))
    })
  }

  private async * entries (range: KeyRange): AsyncGenerator<[Buffer, Uint8Array]> {
    for (let rest = range; ;) {
      const page = await this.read(async contents => contents.page(rest))

      if (page.length === 0) {
        return
      }

      for (const [key, value] of page) {
        yield [Buffer.from(key), value]
      }

      rest = { ...range, gte: `${page[page.length - 1][0]}\0` }
    }
  }

  private async read<T> (task: (contents: LevelContents) => Promise<T>): Promise<T> {
    while (this.reopening != null) {
      await this.reopening
    }

    if (this.contents == null) {
      throw this.closed()
    }

    const reading = task(this.contents)
    this.reads.add(reading)

    try {
      return await reading
    } catch (error) {
      this.fail(error)
      this.turns.run(async () => this.recover()).catch(() => {})
      throw error
    } finally {
      this.reads.delete(reading)
    }
  }

  private async write (operations: LevelOperation[]): Promise<void> {
    await this.recover()

    if (this.db == null || this.failure != null) {
      throw this.contents == null || this.failure == null ? this.closed() : this.failure
    }

    try {
      await this.db.batch(operations, { sync: this.init.sync })
      this.mark.advance(operations.length)
    } catch (error) {
      this.fail(error)
      throw error
    }
  }

  private closed (): Error {
    return new DataDirError(`the data folder ${this.init.folder} is closed${this.failure == null ? '' : `: ${this.failure.message}`}`)
  }

  private fail (error: unknown): void {
    // the other errors are about the arguments
    if (['LEVEL_IO_ERROR', 'LEVEL_CORRUPTION'].includes(codeOf(error) ?? '')) {
      this.init.log('the database failed, and takes no write until it is reopened: %e', error)
      this.failure = asError(error)
    }
  }

  private async recover (): Promise<void> {
    if (this.failure == null || this.contents == null || performance.now() < this.restUntil || !await this.hasRoom()) {
      return
    }

    const began = performance.now()
    const readsMustWait = this.db != null

    const reopening = this.release().then(async () => this.load()).catch((error: unknown) => {
      const failure = this.failure = asError(error)
      const refuse = async (): Promise<never> => Promise.reject(failure)

      this.init.log('could not reopen the database: %e', error)
      this.contents = { get: refuse, page: refuse }
    })

    this.reopening = readsMustWait ? reopening : undefined
    await reopening
    this.reopening = undefined
    this.restUntil = performance.now() + REST_FACTOR * (performance.now() - began)
  }

  /**
   * While the disk is full, the open database serves reads better than a copy in memory would
   */
  private async hasRoom (): Promise<boolean> {
    try {
      const { bavail, bsize, blocks } = await statfs(this.init.folder)
      const logs = await Promise.all((await namesIn(this.path)).filter(name => name.endsWith('.log')).map(async name => stat(join(this.path, name))))

      return blocks === 0 || bavail * bsize >= logs.reduce((sum, { size }) => sum + size, SPARE_ROOM)
    } catch {
      return true
    }
  }

  private async release (): Promise<void> {
    const { db } = this

    this.db = undefined
    await Promise.allSettled(this.reads)
    await this.mark.close()
    await db?.close()
  }

  /**
   * Opens LevelDB. If that cannot write, as on a full disk, the files are read into memory and `failure` says why.
   */
  private async load (): Promise<void> {
    const { folder, log } = this.init

    if (await isLocked(this.path)) {
      throw inUse(folder)
    }

    await finishRebuild(this.path)
    const inspection = await inspect(this.path, await this.mark.read())

    try {
      await this.openFiles(inspection)
      this.failure = undefined
      log('opened the database in %s', folder)
    } catch (error) {
      if (error instanceof DataDirInUseError || codeOf(error) === 'LEVEL_LOCKED') {
        throw inUse(folder)
      }

      if (!isOutOfRoom(error)) {
        throw error
      }

      log('reading the database into memory, since it cannot be opened for writing: %e', error)
      this.contents = contentsInMemory(await salvage(this.path, (await inspect(this.path, 0)).sources))
      this.failure = asError(error)
    }
  }

  private async openFiles (inspection: Inspection): Promise<void> {
    const sequence = inspection.faults.length === 0 ? inspection.sequence : await this.repair(inspection)

    try {
      this.db = await openLevel(this.path)
    } catch (error) {
      if (codeOf(error) !== 'LEVEL_CORRUPTION' || inspection.faults.length > 0) {
        throw error
      }

      return this.openFiles({ ...inspection, faults: [asError(error).message], damaged: await namesIn(this.path) })
    }

    this.contents = contentsOnDisk(this.db)
    await this.mark.open(sequence)
  }

  /**
   * Resolves to the number of the new database's last change
   */
  private async repair ({ faults, damaged, sources }: Inspection): Promise<number> {
    const { folder, notices } = this.init
    const values = await salvage(this.path, sources)
    const aside = join(folder, `damaged-${new Date().toISOString().replaceAll(':', '')}`)
    const report = `the database in ${folder} was damaged (${faults.join(', ')}), so records and contacts may be lost; ${values.size} entries were saved`

    await notices.damage(report, damaged.length === 0 ? '' : `, and the damaged files are in ${aside}`, async () => {
      await rebuild(this.path, values, damaged, aside)
      // or a failure to open the new database would have the next try miss the old one's changes
      await this.mark.open(values.size)
      await this.mark.close()
    })

    return values.size
  }
}

/**
 * LevelDB gives only the system's words for the cause
 */
function isOutOfRoom (error: unknown): boolean {
  return /no space|not enough space|quota exceeded|file too large|read-only file system|input\/output error|i\/o error/i.test(asError(error).message)
}
