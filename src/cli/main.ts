import { COMMANDS } from './commands/index.ts'
import { EXIT_USAGE, UsageError } from './errors.ts'
import { version } from './help.ts'
import { Output } from './output.ts'
import { guarded, runCommand } from './run.ts'
import { didYouMean, table } from './text.ts'

const OVERVIEW = [
  'Usage: tesseras COMMAND [OPTIONS]',
  '',
  'Store values, share ports and reach any node by its ID, across NATs.',
  '',
  'Commands:',
  ...table(Object.entries(COMMANDS).map(([name, { summary }]) => [name, summary]), '  '),
  '',
  'Example:',
  '  tesseras serve &',
  '  tesseras put greeting hello --bootstrap 127.0.0.1:4000',
  '  tesseras get greeting --bootstrap 127.0.0.1:4000',
  '',
  'tesseras COMMAND --help lists a command\'s options; --version shows the version.'
]

async function allFlags (): Promise<string[]> {
  const modules = await Promise.all(Object.values(COMMANDS).map(async entry => entry.load()))

  return modules.flatMap(({ command }) => Object.keys(command.flags))
}

async function dispatch ([name, ...words]: string[], output: Output): Promise<number> {
  if (name == null) {
    output.note({ event: 'usage' }, OVERVIEW)

    return EXIT_USAGE
  }

  if (name === 'help' && words.length > 0) {
    return dispatch([words[0], '--help'], output)
  }

  if (['help', '--help', '-h', '--version'].includes(name)) {
    await output.print(name === '--version' ? version() : OVERVIEW)

    return 0
  }

  if (!Object.hasOwn(COMMANDS, name)) {
    const hint = name.startsWith('-') ? 'the command comes before its options' : didYouMean(name, Object.keys(COMMANDS))

    throw new UsageError(`unknown command ${JSON.stringify(name)}; ${hint ?? 'see tesseras --help'}`)
  }

  const { command } = await COMMANDS[name].load()

  return runCommand(command, { name: `tesseras ${name}`, words, output, otherFlags: allFlags })
}

/**
 * Resolves with the exit code, and never rejects
 */
export async function main (words: string[]): Promise<number> {
  const output = new Output('tesseras')

  return guarded(output, async () => dispatch(words, output))
}
