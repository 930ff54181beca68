import { asError, optional } from '../base/index.ts'
import { checkOperands, readArguments, readEnvironment } from './arguments.ts'
import { InterruptedError, exitCodeOf } from './errors.ts'
import { text, toggle } from './flags.ts'
import { commandHelp, version } from './help.ts'
import type { Command } from './command.ts'
import type { Flags } from './flags.ts'
import type { Output } from './output.ts'

import '../base/polyfill.ts'

export const JSON_FLAG = { json: toggle('Print one JSON object a line') }

export const META_FLAGS = {
  config: { value: 'FILE', help: 'Read flags and service options from a JSON file', rule: optional(text) },
  help: { ...toggle('Show this help'), short: 'h' },
  version: toggle('Show the version')
} satisfies Flags

export interface Invocation {
  /**
   * As the user typed it: `tesseras put`
   */
  name: string
  words: string[]
  output: Output

  /**
   * The flags of the program's other commands, which a config file may hold too
   */
  otherFlags?(): Promise<string[]>
}

/**
 * A second signal finds no handler, and so ends a process whose orderly stop hangs
 */
async function untilInterrupted<T> (work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const interruption = new AbortController()
  const release = (): void => { process.off('SIGINT', interrupt).off('SIGTERM', interrupt) }
  const interrupt = (signal: NodeJS.Signals): void => {
    release()
    interruption.abort(new InterruptedError(signal))
  }

  process.on('SIGINT', interrupt).on('SIGTERM', interrupt)

  try {
    return await work(interruption.signal)
  } catch (error) {
    throw interruption.signal.reason ?? error
  } finally {
    release()
  }
}

/**
 * Gathers a command's input and runs it. The command line wins over the environment, and that over the config file.
 */
export async function runCommand (command: Command, { name, words, output, otherFlags = async () => [] }: Invocation): Promise<number> {
  const settable: Flags = { ...command.flags, ...JSON_FLAG }
  const all = { ...settable, ...META_FLAGS }
  const { given, operands } = readArguments(words, all, name)

  if (given.has('help') || given.has('version')) {
    await output.print(given.has('help') ? commandHelp(name, command, all) : version())

    return 0
  }

  output.json = given.has('json')
  checkOperands(operands, command.operands, name)

  const path = META_FLAGS.config.rule(given.get('config')?.value, '--config')
  const config = path == null ? undefined : await (await import('./config.ts')).readConfig(path, settable, otherFlags)
  const sources = new Map([...config?.given ?? [], ...readEnvironment(settable), ...given])
  const flags = Object.fromEntries(Object.entries(settable).map(([key, { rule }]) => [key, rule(sources.get(key)?.value, sources.get(key)?.source ?? `--${key}`)]))

  output.json = flags.json === true

  return await untilInterrupted(async signal => command.run({ flags, operands, options: config?.options ?? {}, output, signal })) ?? 0
}

/**
 * Turns whatever a program throws into one line on stderr and an exit code
 */
export async function guarded (output: Output, program: () => Promise<number>): Promise<number> {
  const report = (thrown: unknown): number => {
    const error = asError(thrown)
    output.fail(error)

    if (process.env.DEBUG?.includes('tesseras') === true) {
      process.stderr.write(`${error.stack}\n`)
    }

    return exitCodeOf(error)
  }

  process.on('uncaughtException', error => { process.exit(report(error)) })

  return program().catch(report)
}
