import { asError, optional } from '../base/index.ts'
import { checkOperands, readArguments, readEnvironment } from './arguments.ts'
import { InterruptedError, exitCodeOf } from './errors.ts'
import { text, toggle } from './flags.ts'
import { commandHelp, version } from './help.ts'
import { locatePath } from './paths.ts'
import type { Given } from './arguments.ts'
import type { Command } from './command.ts'
import type { Flag, Flags } from './flags.ts'
import type { Output } from './output.ts'

import '../base/polyfill.ts'

export const JSON_FLAG = { json: toggle('Print one JSON object a line') }

export const META_FLAGS = {
  config: { value: 'FILE', help: 'Read flags and service options from a JSON file', path: true, rule: optional(text) },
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
  const release = (): void => { process.off('SIGINT', interrupt).off('SIGTERM', interrupt).off('SIGHUP', interrupt) }
  const interrupt = (signal: NodeJS.Signals): void => {
    release()
    interruption.abort(new InterruptedError(signal))
  }

  process.on('SIGINT', interrupt).on('SIGTERM', interrupt).on('SIGHUP', interrupt)

  try {
    return await work(interruption.signal)
  } catch (error) {
    throw interruption.signal.reason ?? error
  } finally {
    release()
  }
}

function readFlag<T> (name: string, { rule, path }: Flag<T>, given: Given | undefined, output: Output): T {
  return rule(path === true && given != null ? locatePath(given, warning => { output.warn(warning) }) : given?.value, given?.source ?? `--${name}`)
}

/**
 * Node hands over arguments as text, with U+FFFD for each byte that is not UTF-8, so two different keys can arrive as one
 */
function warnIfMangled ({ value, source }: Given, output: Output): void {
  if (String(value).includes('\ufffd')) {
    output.warn(new Error(`${source} holds U+FFFD, which stands for any byte that is not UTF-8, so it may not be what you typed; convert it, with iconv say`))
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

  try {
    checkOperands(operands, command.operands, name)
  } catch (error) {
    command.explainOperands?.(operands)
    throw error
  }

  const path = readFlag('config', META_FLAGS.config, given.get('config'), output)
  const config = path == null ? undefined : await (await import('./config.ts')).readConfig(path, settable, otherFlags)
  const typed = new Map([...readEnvironment(settable), ...given])
  const sources = new Map([...config?.given ?? [], ...typed])

  output.json = readFlag('json', JSON_FLAG.json, sources.get('json'), output)

  for (const word of [...operands.map((value, index) => ({ value, source: command.operands[index].replace(/[[\]]/g, '') })), ...typed.values()]) {
    warnIfMangled(word, output)
  }

  const flags = Object.fromEntries(Object.entries(settable).map(([key, flag]) => [key, readFlag(key, flag, sources.get(key), output)]))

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
