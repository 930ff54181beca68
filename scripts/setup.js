// Makes a fresh clone runnable: installs what is missing, then builds.
import { spawnSync } from 'node:child_process'
import { readdirSync, statSync } from 'node:fs'

const root = new URL('..', import.meta.url)

function modified (path) {
  return statSync(new URL(path, root), { throwIfNoEntry: false })?.mtimeMs ?? 0
}

// npm writes node_modules/.package-lock.json last, and an install ends in a build
const installed = modified('node_modules/.package-lock.json') >= modified('package-lock.json')
const command = installed ? 'npm run --silent build' : 'npm ci --include=dev'

// even with nothing to do, a build takes seconds; tsc writes its record of one even if it fails
const sources = readdirSync(new URL('src', root), { recursive: true }).map(path => `src/${path}`)
const builtAt = modified('dist/src/index.js') > 0 ? modified('dist/tsconfig.tsbuildinfo') : 0
const built = installed && sources.every(path => modified(path) <= builtAt)

if (!(built && process.argv.includes('--unless-built'))) {
  process.exitCode = spawnSync(command, { cwd: root, shell: true, stdio: ['ignore', 2, 2] }).status ?? 1
}
