// What a clone needs in order to run, which is a tenth of what it needs to be checked and tested
import { spawnSync } from 'node:child_process'
import { copyFileSync, existsSync, mkdtempSync, readFileSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))
const read = path => readFileSync(join(root, path), 'utf8')

/**
 * A copy of the lock file that the install was made from
 */
const STAMP = 'node_modules/.installed-to-run'

/**
 * Installs the dependencies, the peers and esbuild, at the versions in the lock file.
 * npm cannot install some development dependencies and omit the rest, so it gets a manifest of its own.
 */
export function installToRun () {
  if (existsSync(join(root, STAMP)) && read(STAMP) === read('package-lock.json')) {
    return
  }

  const { dependencies, optionalDependencies, peerDependencies, devDependencies: { esbuild }, allowScripts } = JSON.parse(read('package.json'))
  const stage = mkdtempSync(join(root, '.install-'))
  process.stderr.write('installing what it takes to run\n')

  try {
    writeFileSync(join(stage, 'package.json'), JSON.stringify({ dependencies: { ...dependencies, ...peerDependencies, esbuild }, optionalDependencies, allowScripts }))
    copyFileSync(join(root, 'package-lock.json'), join(stage, 'package-lock.json'))

    if (spawnSync('npm install --prefix . --prefer-offline --loglevel=error --no-audit --no-fund', { cwd: stage, shell: true, stdio: ['ignore', 'ignore', 2] }).status !== 0) {
      throw new Error('npm could not install the dependencies')
    }

    rmSync(join(root, 'node_modules'), { recursive: true, force: true })
    renameSync(join(stage, 'node_modules'), join(root, 'node_modules'))
    copyFileSync(join(root, 'package-lock.json'), join(root, STAMP))
  } finally {
    rmSync(stage, { recursive: true })
  }
}

/**
 * Builds dist/ with no type check and no declarations
 */
export async function transpile () {
  const { build } = await import('esbuild')
  const sources = readdirSync(join(root, 'src'), { recursive: true }).filter(path => path.endsWith('.ts')).map(path => join('src', path))
  const importJs = {
    name: 'import-js',
    setup: ({ onResolve }) => onResolve({ filter: /./ }, ({ kind, path }) => kind === 'entry-point' ? undefined : { path: path.replace(/^(\..*)\.ts$/, '$1.js'), external: true })
  }

  // or tsc would take these files for its own
  rmSync(join(root, 'dist', 'tsconfig.tsbuildinfo'), { force: true })
  await build({ absWorkingDir: root, entryPoints: sources, outdir: 'dist/src', bundle: true, format: 'esm', platform: 'node', target: 'node20', tsconfigRaw: {}, plugins: [importJs] })
}
