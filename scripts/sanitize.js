// Builds the addons with the address and undefined-behaviour sanitizers, and runs their tests on those builds
import { execFileSync, spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { ADDONS, build } from '../native/build.js'

const TESTS = ['test/platform/socket.spec.ts', 'test/platform/native-*.spec.ts', 'test/node/fast-path.spec.ts']
const FLAGS = ['-g', '-fsanitize=address,undefined', '-fno-sanitize-recover=all', '-Wall', '-Wextra', '-Wno-unused-parameter', '-Werror']
const root = fileURLToPath(new URL('..', import.meta.url))
const folder = mkdtempSync(join(tmpdir(), 'tesseras-sanitize-'))
const redirect = join(folder, 'redirect.cjs')

// a sanitized build loads only after the sanitizer's own library. Node itself leaves memory unfreed at its exit.
process.env.LD_PRELOAD = execFileSync('cc', ['-print-file-name=libasan.so'], { encoding: 'utf8' }).trim()
process.env.ASAN_OPTIONS = 'detect_leaks=0'

try {
  ADDONS.forEach(name => build(name, join(folder, `${name}.node`), FLAGS))

  writeFileSync(redirect, `const { dlopen } = process
    process.dlopen = (module, file, ...rest) => dlopen(module, file.replace(${JSON.stringify(join(root, 'native'))}, __dirname), ...rest)`)

  process.exitCode = spawnSync(process.execPath, ['node_modules/mocha/bin/mocha.js', '--timeout', '60000', '--forbid-pending', ...TESTS], {
    cwd: root,
    stdio: 'inherit',
    env: { ...process.env, NODE_OPTIONS: `--require ${JSON.stringify(redirect)}` }
  }).status ?? 1
} finally {
  rmSync(folder, { recursive: true })
}
