import { execFile } from 'node:child_process'
import { mkdtemp, readFile, readdir, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { gzipSync } from 'node:zlib'
import { expect } from 'aegir/chai'
import { MAX_GZIPPED } from '../browser/bundle.ts'
import { ENV, ROOT, pack, run } from './tarball.ts'

const { devDependencies } = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'))

const FILES = {
  'package.json': JSON.stringify({ private: true, type: 'module' }),
  'index.html': '<!doctype html><script type="module" src="/main.js"></script>',
  'main.js': `import * as api from 'libp2p-tesseras'
    globalThis.api = api
    api.createNode({ mdns: true }).catch(error => console.log(error.message))`
}

// Vite says this of any chunk above 500 kB before compression
const CHUNK_ADVICE = /^\[plugin [^\]]*reporter\]\s*\(!\) Some chunks are larger than 500 kB.*(\n- .*)*/m

// all that Vite's own first lines ask of a page, so that Node can run its output
const DOCUMENT = 'data:text/javascript,globalThis.document = { createElement: () => ({ relList: { supports: () => true } }) }'

describe('the installed package, for browsers', function () {
  this.timeout(900_000)
  let cwd, native

  async function check (folder, command, ...args): Promise<void> {
    const { stderr } = await promisify(execFile)(join(cwd, 'node_modules', '.bin', command), args, { cwd, env: { ...ENV, NO_COLOR: '1' } })
    const chunks = (await readdir(join(cwd, folder))).map(name => join(cwd, folder, name))
    const contents = await Promise.all(chunks.map(async chunk => readFile(chunk)))

    expect(stderr.replace(CHUNK_ADVICE, '').trim()).to.equal('')
    expect(contents.reduce((sum, content) => sum + gzipSync(content).length, 0)).to.be.within(100_000, MAX_GZIPPED)
    expect(contents.join()).not.to.match(/["'`]node:|browser-external/)
    expect(await run(process.execPath, ['--import', DOCUMENT, ...chunks], { cwd })).to.include('a browser cannot use mdns')
  }

  before(async () => {
    cwd = await mkdtemp(join(tmpdir(), 'tesseras-browser-'))
    await Promise.all(Object.entries(FILES).map(async ([name, content]) => writeFile(join(cwd, name), content)))
    await run('npm', ['install', '--no-audit', '--no-fund', await pack(cwd)], { cwd })

    native = (await readdir(join(cwd, 'node_modules'), { recursive: true })).filter(path => /\.(node|gyp|wasm)$/.test(path)).map(path => path.split(/[/\\]/)[0])
    await run('npm', ['install', '--no-audit', '--no-fund', `esbuild@${devDependencies.esbuild}`, 'vite@8'], { cwd })
  })

  after(async () => rm(cwd, { recursive: true, force: true }))

  it('brings no native code for them', () => {
    // the package's own are the fast path, which the install has compiled for Node
    expect([...new Set(native)].filter(name => name !== 'libp2p-tesseras').sort()).to.deep.equal(['classic-level', 'sodium-native'])
  })

  it('bundles with esbuild', async () => check('out', 'esbuild', 'main.js', '--bundle', '--minify', '--format=esm', '--outdir=out', '--log-level=warning'))
  it('bundles with Vite', async () => check('dist/assets', 'vite', 'build'))
})
