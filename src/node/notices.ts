import { rmSync } from 'node:fs'
import { appendFile } from 'node:fs/promises'
import { join } from 'node:path'
import { readIfPresent } from '../platform/files.ts'
import { DataDirError } from './errors.ts'

/**
 * A data folder's warnings, which wait until somebody can listen. A repair removes the evidence of damage,
 * so its report waits in a file, and outlasts a start that then fails for another reason.
 */
export class Notices {
  private readonly path: string
  private readonly waiting: Error[] = []
  private listener?: (warning: Error) => void

  /**
   * The damage that has been reported, but could not be repaired yet
   */
  private unrepaired?: string

  constructor (folder: string) {
    this.path = join(folder, 'unreported')
  }

  async load (): Promise<void> {
    const reports = await readIfPresent(this.path).catch(() => undefined) ?? ''

    reports.split('\n').filter(report => report !== '').forEach(report => { this.warn(new DataDirError(report)) })
  }

  warn (warning: Error): void {
    this.waiting.push(warning)
    this.flush()
  }

  /**
   * Runs `repair`, and reports the damage however that ends. `outcome` is added to the report if it succeeds.
   */
  async damage (report: string, outcome: string, repair: () => Promise<void>): Promise<void> {
    try {
      await repair()
    } catch (error) {
      if (this.unrepaired !== report) {
        this.unrepaired = report
        this.warn(new DataDirError(report))
      }

      throw error
    }

    this.unrepaired = undefined
    await this.record(report + outcome)
  }

  /**
   * Warns of something that the next start could not find out again
   */
  async record (report: string): Promise<void> {
    await appendFile(this.path, `${report}\n`, { mode: 0o600 }).catch(() => {})
    this.warn(new DataDirError(report))
  }

  listen (listener: (warning: Error) => void): void {
    this.listener = listener
    this.flush()
  }

  private flush (): void {
    if (this.listener == null || this.waiting.length === 0) {
      return
    }

    this.waiting.splice(0).forEach(this.listener)

    try {
      rmSync(this.path, { force: true })
    } catch {
      // then the next start reports it again
    }
  }
}
