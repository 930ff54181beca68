import { readFile } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import { asError } from '../base/index.ts'
import { TESSERAS_RULES } from '../tesseras.ts'
import { UsageError } from './errors.ts'
import { didYouMean } from './text.ts'
import type { Given } from './arguments.ts'
import type { Flags } from './flags.ts'
import type { CreateNodeInit } from '../node/create-node.ts'

export interface Config {
  given: Map<string, Given>
  options: CreateNodeInit
}

/**
 * The options of `createNode` that JSON can express
 */
const NODE_OPTIONS = [...Object.keys(TESSERAS_RULES).filter(key => key !== 'platform' && key !== 'publisherKey'), 'seed', 'connectionManager']

/**
 * JSON starts with an ASCII character, so even without a byte-order mark a zero byte gives UTF-16 away
 */
function decode (bytes: Buffer): string {
  const [first, second] = bytes

  if (first === 0xfe || first === 0) {
    return new TextDecoder('utf-16le', { fatal: true }).decode(bytes.length % 2 === 0 ? bytes.swap16() : bytes)
  }

  return new TextDecoder(first === 0xff || second === 0 ? 'utf-16le' : 'utf-8', { fatal: true }).decode(bytes)
}

/**
 * V8's own message may quote the file, and the file may hold the network key
 */
function describeSyntaxError ({ message }: Error, text: string): string {
  const position = /at position (\d+)/.exec(message)?.[1]
  const problem = message.replace(/(?: in JSON)? at position .*|, (?:\.\.\.)?".*/s, '')

  return position == null ? problem : `${problem} on line ${text.slice(0, Number(position)).split('\n').length}`
}

async function readObject (path: string): Promise<object> {
  const bytes = await readFile(path).catch((error: Error) => { throw new UsageError(`cannot read the config file ${path}: ${error.message}`) })
  let text: string | undefined
  let content: unknown

  try {
    text = decode(bytes)
    content = JSON.parse(text)
  } catch (error) {
    throw new UsageError(text == null ? `${path} is neither UTF-8 nor UTF-16` : `${path} is not JSON: ${describeSyntaxError(asError(error), text)}`)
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
      const { repeatable = false, path: isPath = false } = flags[name]
      const located = isPath && typeof value === 'string' && value !== '' ? resolve(dirname(path), value) : value

      given.set(name, { value: repeatable ? [value].flat() : located, source: `${key} in ${path}` })
    } else {
      const known = [...names.keys(), ...(await otherFlags()).map(camelCase)]

      if (!known.includes(camelCase(key))) {
        throw new UsageError(`${path} has an unknown key ${JSON.stringify(key)}; ${didYouMean(key, [...known, ...NODE_OPTIONS]) ?? `a key is the name of a flag, or one of ${NODE_OPTIONS.filter(key => !known.includes(key)).join(', ')}`}`)
      }
    }
  }

  return { given, options }
}
