import { InterruptedError, OutputClosedError } from './errors.ts'
import { escapeText, toJsonLine } from './text.ts'

type Lines = string | string[]

/**
 * Results go to stdout and the rest to stderr, as text or as one JSON object a line.
 * Control characters are escaped here, so no caller can pass any on from the network.
 */
export class Output {
  json = false
  private readonly program: string

  constructor (program: string) {
    this.program = program

    // a failed write reports to its callback; unheard, this event would print a stack trace
    process.stdout.on('error', () => {})
    process.stderr.on('error', () => {})
  }

  /**
   * Writes to stdout as it is. Rejects with `OutputClosedError` if the reader has gone.
   */
  async write (data: Uint8Array | string): Promise<void> {
    await new Promise<void>((resolve, reject) => {
      process.stdout.write(data, (error?: NodeJS.ErrnoException | null) => {
        if (error == null) {
          resolve()
        } else {
          reject(error.code === 'EPIPE' ? new OutputClosedError('the reader of stdout has gone') : new Error(`cannot write to stdout: ${error.message}`))
        }
      })
    })
  }

  async result (fields: object, lines: Lines): Promise<void> {
    await this.write(this.format(fields, lines))
  }

  /**
   * Text on stdout that has no JSON form, such as a heading
   */
  async print (lines: Lines): Promise<void> {
    if (!this.json) {
      await this.result({}, lines)
    }
  }

  note (fields: { event: string } & Record<string, unknown>, lines: Lines): void {
    process.stderr.write(this.format(fields, lines))
  }

  warn ({ name, message }: Error): void {
    this.note({ event: 'warning', name, message }, `${this.program}: warning: ${message}`)
  }

  /**
   * The last word of a command that failed. The user who stopped it, or its reader, needs none.
   */
  fail (error: Error & { step?: string }): void {
    const { name, message, step } = error

    if (!(error instanceof InterruptedError || error instanceof OutputClosedError)) {
      this.note({ event: 'error', name, message, step }, `${this.program}: ${message}`)
    }
  }

  private format (fields: object, lines: Lines): string {
    return (this.json ? [toJsonLine(fields)] : [lines].flat().map(escapeText)).map(line => `${line}\n`).join('')
  }
}
