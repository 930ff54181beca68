// The harness's two small C programs, built when a row first needs them
import { execFileSync, spawnSync } from 'node:child_process'
import { join } from 'node:path'

const built = new Set()

export const compilerObstacle = () => spawnSync('cc', ['--version']).status === 0 ? undefined : 'it needs a C compiler, cc'

// Gives the path of what was built from NAME.c
export function compile (name, flags = []) {
  const output = join(import.meta.dirname, '../out', name)

  if (!built.has(name)) {
    execFileSync('cc', ['-O2', '-o', output, join(import.meta.dirname, `${name}.c`), ...flags])
    built.add(name)
  }

  return output
}
