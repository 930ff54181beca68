import { parseArgs } from 'node:util'
import { UsageError } from './errors.ts'
import { didYouMean } from './text.ts'
import type { Flags } from './flags.ts'

/**
 * A flag's value before its rule has seen it, and what an error calls its source
 */
export interface Given {
  value: unknown
  source: string

  /**
   * Where a relative path starts, if not in the current folder
   */
  folder?: string
}

export interface Arguments {
  given: Map<string, Given>
  operands: string[]
}

/**
 * `parseArgs` only splits the words here, since its own errors run to several lines
 */
export function readArguments (words: string[], flags: Flags, program: string): Arguments {
  const options = Object.fromEntries(Object.entries(flags).map(([name, { value, short }]) => [name, { type: value == null ? 'boolean' as const : 'string' as const, ...(short == null ? {} : { short }) }]))
  const { tokens, positionals } = parseArgs({ args: words, options, strict: false, tokens: true })
  const given = new Map<string, Given>()

  for (const token of tokens.filter(token => token.kind === 'option')) {
    const { name, rawName, value, inlineValue } = token

    if (!Object.hasOwn(flags, name)) {
      const hint = rawName.startsWith('--') ? didYouMean(rawName, Object.keys(flags).map(name => `--${name}`)) : 'put -- before a word that starts with a dash'

      throw new UsageError(`unknown option ${rawName}; ${hint ?? `see ${program} --help`}`)
    }

    const { value: placeholder, repeatable = false } = flags[name]

    if (placeholder == null && value != null) {
      throw new UsageError(`${rawName} takes no value`)
    }

    if (placeholder != null && (value == null || (inlineValue !== true && value.startsWith('--')))) {
      throw new UsageError(`${rawName} needs a value: ${rawName} ${placeholder}`)
    }

    given.set(name, { value: repeatable ? [given.get(name)?.value ?? [], value].flat() : value ?? true, source: `--${name}` })
  }

  return { given, operands: positionals }
}

export function readEnvironment (flags: Flags): Map<string, Given> {
  return new Map(Object.entries(flags).flatMap(([name, { env, repeatable = false }]): Array<[string, Given]> => {
    const text = env == null ? undefined : process.env[env]
    const list = text?.split(/[\s,]+/).filter(item => item !== '') ?? []

    return env == null || text == null || (repeatable && list.length === 0) ? [] : [[name, { value: repeatable ? list : text, source: env }]]
  }))
}

export function checkOperands (operands: string[], expected: string[], program: string): void {
  const usage = `usage: ${[program, ...expected].join(' ')}`
  const missing = expected.at(operands.length)

  if (missing != null && !missing.startsWith('[')) {
    throw new UsageError(`${missing} is missing; ${usage}`)
  }

  if (operands.length > expected.length) {
    throw new UsageError(`unexpected argument ${JSON.stringify(operands[expected.length])}; ${usage}`)
  }
}
