// Takes a release out of git history and builds it, for the tests and the benchmark
import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const ROOT = fileURLToPath(new URL('..', import.meta.url))

// inside the checkout, so that a release finds its dependencies in our node_modules
const CACHE = join(ROOT, '.releases')

function run (command, args, cwd) {
  const { status, error, stdout, stderr } = spawnSync(command, args, { cwd, encoding: 'utf8' })

  if (status !== 0) {
    throw new Error(`${command} ${args.join(' ')} failed: ${error?.message ?? stdout + stderr}`)
  }
}

function requireInHistory (commit) {
  try {
    run('git', ['cat-file', '-e', `${commit}^{commit}`], ROOT)
  } catch (cause) {
    throw new Error(`the release ${commit} is not in this checkout's git history; use a full clone, or run git fetch --unshallow`, { cause })
  }
}

function build (commit, folder) {
  run('git', ['archive', '--output', join(folder, 'release.tar'), commit], ROOT)
  run('tar', ['-xf', 'release.tar'], folder)
  rmSync(join(folder, 'release.tar'))

  // its types were checked when it was released, and a later compiler may be stricter
  run(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc'), '--noCheck'], folder)
}

/**
 * @param {string} commit
 * @returns {string} the folder of the built package
 */
export function unpackRelease (commit) {
  const folder = join(CACHE, commit)

  requireInHistory(commit)

  if (!existsSync(folder)) {
    mkdirSync(CACHE, { recursive: true })

    // built aside, so that an interrupted build is never taken for a whole one
    const draft = mkdtempSync(`${folder}-`)

    try {
      build(commit, draft)
      renameSync(draft, folder)
    } finally {
      rmSync(draft, { recursive: true, force: true })
    }
  }

  return folder
}
