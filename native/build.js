// Compiles the addons of the fast path for this machine. It imports nothing of the package's, since it runs before that is built.
import { spawnSync } from 'node:child_process'
import { accessSync, closeSync, constants, existsSync, fsyncSync, openSync, realpathSync, renameSync, rmSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ADDONS = ['socket', 'cipher']

const FOLDER = dirname(fileURLToPath(import.meta.url))
const TIME_LIMIT = 60_000

// One binary serves every version of Node, so any version's headers will do
function findHeaders () {
  const prefixes = [dirname(dirname(realpathSync(process.execPath))), process.env.npm_config_nodedir, '/usr/local', '/usr']

  return prefixes.filter(Boolean).map(prefix => join(prefix, 'include', 'node')).find(folder => existsSync(join(folder, 'node_api.h')))
}

function run (what, command, args) {
  const { error, status, signal, stderr } = spawnSync(command, args, { encoding: 'utf8', timeout: TIME_LIMIT, maxBuffer: Infinity })

  if (error?.code === 'ENOENT') {
    throw new Error(`there is no C compiler "${command}"; install gcc or clang, or name one in CC`)
  }

  if (status !== 0) {
    const lines = stderr?.trim().split('\n') ?? []

    throw new Error([`${what} (${error?.code ?? signal ?? `exit code ${status}`})`, lines.find(line => /error/i.test(line)) ?? lines.at(-1)].filter(Boolean).join(': '))
  }
}

// A binary that a power cut has left short would crash whoever loads it
function flush (path) {
  const file = openSync(path)

  fsyncSync(file)
  closeSync(file)
}

/**
 * Throws an error that says what is missing. A binary that was there before stays unless the build works.
 *
 * @param {string} name - one of `ADDONS`
 * @param {string} output
 * @param {string[]} flags - for the compiler
 */
export function build (name, output = join(FOLDER, `${name}.node`), flags = []) {
  if (process.platform !== 'linux') {
    throw new Error('it is for Linux only')
  }

  const headers = findHeaders()
  const [compiler, ...given] = (process.env.CC?.trim() || 'cc').split(/\s+/)
  const draft = `${output}.${process.pid}`

  if (headers == null) {
    throw new Error(`Node's headers are not beside ${process.execPath}; install them (libnode-dev on Debian, nodejs-dev on Alpine)`)
  }

  try {
    accessSync(dirname(output), constants.W_OK)
  } catch {
    throw new Error(`${dirname(output)} cannot be written; build as the user who installed the package`)
  }

  try {
    // with "now", a runtime that lacks a function refuses the addon, where it would crash at the first call
    run(`${compiler} failed`, compiler, [...given, '-O2', '-shared', '-fPIC', '-Wl,-z,now', '-I', headers, ...flags, '-o', draft, join(FOLDER, `${name}.c`)])
    run('what the compiler made does not load', process.execPath, ['--eval', 'try { process.dlopen({ exports: {} }, process.argv[1]) } catch ({ message }) { console.error(message); process.exit(1) }', draft])
    flush(draft)

    // a running node has the old file mapped, and would crash if it were written over
    renameSync(draft, output)
  } finally {
    rmSync(draft, { force: true })
  }
}
