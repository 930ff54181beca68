import { readFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { parse, printParseErrorCode } from 'jsonc-parser'
import { unlessThrown } from '../base/index.ts'
import { decodeText } from '../platform/files.ts'
import { TESSERAS_RULES } from '../tesseras.ts'
import { UsageError } from './errors.ts'
import { didYouMean } from './text.ts'
import type { Given } from './arguments.ts'
import type { Flags } from './flags.ts'
import type { CreateNodeInit } from '../node/create-node.ts'
import type { ParseError } from 'jsonc-parser'

export interface Config {
  given: Map<string, Given>
  options: CreateNodeInit
}

/**
 * The options of `createNode` that JSON can express
 */
const NODE_OPTIONS = [...Object.keys(TESSERAS_RULES).filter(key => key !== 'platform' && key !== 'publisherKey'), 'seed', 'connectionManager']

/**
 * It never quotes the file, which may hold the network key
 */
function describeSyntaxError ({ error, offset }: ParseError, text: string): string {
  const problem = printParseErrorCode(error).replace(/(?<=.)[A-Z]/g, ' $&').toLowerCase()

  return `${problem} on line ${text.slice(0, offset).split(/\r\n?|\n/).length}`
}

async function readObject (path: string): Promise<object> {
  const bytes = await readFile(path).catch((error: Error) => { throw new UsageError(`cannot read the config file ${path}: ${error.message}`) })
  const text = unlessThrown(() => decodeText(bytes, { fatal: true }))

  if (text == null) {
    throw new UsageError(`${path} is neither UTF-8 nor UTF-16`)
  }

  const errors: ParseError[] = []
  const content: unknown = parse(text, errors, { allowTrailingComma: true })

  if (errors.length > 0) {
    throw new UsageError(`${path} is not JSON: ${describeSyntaxError(errors[0], text)}`)
  }

  if (typeof content !== 'object' || content === null || Array.isArray(content)) {
    throw new UsageError(`${path} must hold a JSON object, such as {"bootstrap": ["boot.example.org:4000"]}`)
  }

  return content
}

function camelCase (name: string): string {
  return name.replace(/-([a-z])/g, (_, letter: string) => letter.toUpperCase())
}

/**
 * A key is a flag, as `data-dir` or `dataDir`, or an option of `createNode`.
 * The flags of other commands are passed over, so that one file can serve them all.
 */
export async function readConfig (path: string, flags: Flags, otherFlags: () => Promise<string[]>): Promise<Config> {
  const names = new Map(Object.keys(flags).map(name => [camelCase(name), name]))
  const given = new Map<string, Given>()
  const options: Record<string, unknown> = {}

  for (const [key, value] of Object.entries(await readObject(path))) {
    const name = names.get(camelCase(key))

    // web is both: an object is the option, and anything else is the flag of serve
    const isOption = key === 'web' ? typeof value === 'object' && !Array.isArray(value) : name == null && NODE_OPTIONS.includes(key)

    if (isOption) {
      options[key] = value
    } else if (name != null) {
      given.set(name, { value: flags[name].repeatable === true ? [value].flat() : value, source: `${key} in ${path}`, folder: dirname(path) })
    } else {
      const known = [...names.keys(), ...(await otherFlags()).map(camelCase)]

      if (!known.includes(camelCase(key))) {
        throw new UsageError(`${path} has an unknown key ${JSON.stringify(key)}; ${didYouMean(key, [...known, ...NODE_OPTIONS]) ?? `a key is the name of a flag, or one of ${NODE_OPTIONS.filter(key => !known.includes(key)).join(', ')}`}`)
      }
    }
  }

  return { given, options }
}
