// Makes a fresh clone runnable: installs what is missing, then builds.
//   --unless-built  skips the build if it is up to date
//   --to-run        does only what running needs, unless the development tools are there already
//   --no-install    builds with the tools that are there, for npm's own "prepare"
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs'
import { ADDONS } from '../native/build.js'
import { installToRun, transpile } from './quick-setup.js'

const root = new URL('..', import.meta.url)
const given = flag => process.argv.includes(flag)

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

if (ADDONS.some(name => modified(`native/${name}.node`) < modified(`native/${name}.c`))) {
  await import('../native/install.js')
}

if (given('--no-install')) {
  await (modified('node_modules/aegir') > 0 ? run('npm run --silent build') : transpile())
} else if (isInstalled()) {
  // even with nothing to do, a build takes seconds
  if (!((given('--unless-built') || given('--to-run')) && isBuilt())) {
    run('npm run --silent build')
  }
} else if (given('--to-run') && modified('node_modules/aegir') === 0) {
  installToRun()
  await transpile()
} else {
  // an install ends in a build. The tools that want a newer Node get the one that is installed with them.
  run('npm ci --include=dev --loglevel=error --no-audit --no-fund')
}
