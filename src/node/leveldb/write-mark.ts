import { constants, open } from 'node:fs/promises'
import { readIfPresent } from '../../platform/files.ts'
import { checksum } from './encoding.ts'
import type { FileHandle } from 'node:fs/promises'

/**
 * How far the mark lags, in ms. Writing it with every change would slow a burst of them by a third.
 */
const DELAY = 20

function encode (sequence: number): string {
  const digits = String(sequence).padStart(16, '0')

  return `${digits} ${checksum(Buffer.from(digits)).toString(16).padStart(8, '0')}\n`
}

/**
 * A file with the number of the database's last change. Without it, a log that has lost its end looks like one that ended there.
 * It may lag behind, and so a failure to read or write it costs nothing but that check.
 */
export class WriteMark {
  private readonly path: string
  private file?: FileHandle
  private sequence = 0
  private timer?: NodeJS.Timeout
  private writing: Promise<unknown> = Promise.resolve()

  constructor (path: string) {
    this.path = path
  }

  async read (): Promise<number> {
    const text = await readIfPresent(this.path).catch(() => undefined) ?? ''
    const sequence = Number.parseInt(text, 10)

    return text === encode(sequence) ? sequence : 0
  }

  async open (sequence: number): Promise<void> {
    this.file = await open(this.path, constants.O_WRONLY | constants.O_CREAT, 0o600).catch(() => undefined)
    this.sequence = sequence
    await this.write()
  }

  advance (changes: number): void {
    this.sequence += changes
    this.timer ??= setTimeout(() => { void this.write() }, DELAY).unref()
  }

  async close (): Promise<void> {
    await this.write()
    await this.file?.close().catch(() => {})
    this.file = undefined
  }

  /**
   * In place, which needs no room on the disk
   */
  private async write (): Promise<void> {
    clearTimeout(this.timer)
    this.timer = undefined
    this.writing = this.writing.then(async () => this.file?.write(encode(this.sequence), 0)).catch(() => {})
    await this.writing
  }
}
