// Makes a fresh clone runnable: installs what is missing, then builds.
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs'

const root = new URL('..', import.meta.url)

function modified (path) {
  return statSync(new URL(path, root), { throwIfNoEntry: false })?.mtimeMs ?? 0
}

function packagesIn (path) {
  return existsSync(new URL(path, root)) ? JSON.parse(readFileSync(new URL(path, root))).packages : {}
}

function isInstalled () {
  // npm writes this once an install is complete
  const present = packagesIn('node_modules/.package-lock.json')

  return Object.entries(packagesIn('package-lock.json')).every(([path, { version, optional, devOptional, peer }]) =>
    path === '' || present[path]?.version === version || (present[path] == null && (optional || devOptional || peer)))
}

function isBuilt () {
  // tsc writes its record of a build even if that fails
  const builtAt = modified('dist/src/index.js') > 0 ? modified('dist/tsconfig.tsbuildinfo') : 0

  return readdirSync(new URL('src', root), { recursive: true }).every(path => modified(`src/${path}`) <= builtAt)
}

function run (command) {
  process.exitCode = spawnSync(command, { cwd: root, shell: true, stdio: ['ignore', 2, 2] }).status ?? 1
}

if (!isInstalled()) {
  // an install ends in a build
  run('npm ci --include=dev')
} else if (!(process.argv.includes('--unless-built') && isBuilt())) {
  // even with nothing to do, this takes seconds
  run('npm run --silent build')
}
