import { existsSync, readFileSync } from 'node:fs'
import { WIDTH, table, wrap } from './text.ts'
import type { Command } from './command.ts'
import type { Flags } from './flags.ts'

function flagRows (flags: Flags): string[][] {
  const labels = Object.entries(flags).map(([name, { short, value }]) => `${short == null ? '' : `-${short}, `}--${name} ${value ?? ''}`.trimEnd())
  const width = WIDTH - 4 - Math.max(...labels.map(label => label.length))

  return Object.values(flags).flatMap(({ help, repeatable = false, env }, index) => {
    const notes = [...(repeatable ? ['repeatable'] : []), ...(env == null ? [] : [`or set ${env}`])]

    return wrap(notes.length === 0 ? help : `${help} (${notes.join('; ')})`, width).map((line, row) => [row === 0 ? labels[index] : '', line])
  })
}

export function commandHelp (name: string, { operands, description, examples }: Command, flags: Flags): string[] {
  return [
    `Usage: ${[name, ...operands].join(' ')} [OPTIONS]`,
    '',
    ...wrap(description),
    '',
    'Options:',
    ...table(flagRows(flags), '  '),
    '',
    examples.length === 1 ? 'Example:' : 'Examples:',
    ...examples.map(example => `  ${example}`)
  ]
}

export function version (): string {
  // this file runs from src/ and from dist/src/
  const manifest = ['../../package.json', '../../../package.json'].map(path => new URL(path, import.meta.url)).filter(existsSync)[0]

  return (JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }).version
}
