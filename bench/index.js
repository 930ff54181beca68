// Builds the package and installs the peers, then runs the benchmark
import { spawnSync } from 'node:child_process'
import { statSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

const path = name => fileURLToPath(new URL(name, import.meta.url))
const modified = name => statSync(path(name), { throwIfNoEntry: false })?.mtimeMs ?? 0

function run (command, args, options) {
  const { status } = spawnSync(command, args, { stdio: 'inherit', ...options })

  if (status !== 0) {
    process.exit(status ?? 1)
  }
}

run(process.execPath, [path('../scripts/setup.js')])

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  run('npm ci', [], { cwd: path('.'), shell: true })
}

// by name, since the setup may have just installed the newer Node that the kernel lab needs
run('node', [path('main.js'), ...process.argv.slice(2)])
