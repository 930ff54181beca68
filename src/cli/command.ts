import type { Flags, Values } from './flags.ts'
import type { Output } from './output.ts'
import type { CreateNodeInit } from '../node/create-node.ts'

/**
 * One run of a command, with all its input checked
 */
export interface Call<F extends Flags = Flags> {
  flags: Values<F>
  operands: string[]

  /**
   * What the config file holds for the services, which check it themselves
   */
  options: CreateNodeInit
  output: Output

  /**
   * Aborts with an `InterruptedError` on SIGINT, SIGTERM or SIGHUP
   */
  signal: AbortSignal
}

export interface Command<F extends Flags = Flags> {
  /**
   * As the usage line shows them. One in brackets may be left out.
   */
  operands: string[]

  /**
   * Called if their number is wrong, to throw a more helpful error than that
   */
  explainOperands?(operands: string[]): void
  description: string

  /**
   * `--help`, `--version`, `--json` and `--config` are added to these
   */
  flags: F
  examples: string[]

  /**
   * Resolves with the exit code if it is not 0. What it throws becomes one line on stderr.
   */
  run(call: Call<F>): Promise<number | void>
}

export function defineCommand<F extends Flags> (command: Command<F>): Command<F> {
  return command
}
