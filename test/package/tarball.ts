import { execFile } from 'node:child_process'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

// what `npm run` exports would point npm back at this checkout
export const ENV = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_(package|lifecycle|config_(local_prefix|allow_scripts))|NODE_OPTIONS)/.test(name)))

export async function run (command, args, options): Promise<string> {
  return (await promisify(execFile)(command, args, { env: ENV, timeout: 600_000, ...options })).stdout
}

/**
 * Packs the checkout as it is built, and gives the tarball's path
 */
export async function pack (folder: string): Promise<string> {
  const listing = await run('npm', ['pack', '--ignore-scripts', '--pack-destination', folder], { cwd: ROOT })

  return join(folder, listing.trim().split('\n').at(-1))
}

export async function quickStart (): Promise<string> {
  return /```js\n([^]*?)```/.exec(await readFile(join(ROOT, 'README.md'), 'utf8'))[1]
}
