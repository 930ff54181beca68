import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { cp, mkdir, mkdtemp, readFile, readdir, rm, writeFile } from 'node:fs/promises'
import { connect } from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { createInterface } from 'node:readline'
import { expect } from 'aegir/chai'
import { EXAMPLES } from './examples.ts'
import { ENV, ROOT, pack, quickStart, run } from './tarball.ts'

const { devDependencies } = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'))
const FOR_EXAMPLES = ['@libp2p/gossipsub', '@libp2p/identify', '@libp2p/tcp', '@libp2p/noise', '@libp2p/ping'].map(name => `${name}@${devDependencies[name]}`)

describe('the installed package', function () {
  this.timeout(900_000)
  const folders = {}
  const nodes = { 24: process.execPath }
  let tarball

  async function project (name, ...install): Promise<string> {
    const cwd = folders[name] = join(folders.scratch, name)
    await mkdir(cwd)
    await writeFile(join(cwd, 'package.json'), JSON.stringify({ private: true, type: 'module' }))
    await writeFile(join(cwd, 'quick-start.js'), await quickStart())
    await run('npm', ['install', '--no-audit', '--no-fund', ...install], { cwd })

    return cwd
  }

  before(async () => {
    folders.scratch = await mkdtemp(join(tmpdir(), 'tesseras-package-'))
    tarball = await pack(folders.scratch)

    // INSTALL_FROM=git+file:///path/to/a/clone checks an install from git instead
    await cp(join(ROOT, 'examples'), await project('full', process.env.INSTALL_FROM ?? tarball, ...FOR_EXAMPLES), { recursive: true })
    await project('bare', '--omit=optional', '--ignore-scripts', tarball, `@types/node@${devDependencies['@types/node']}`)

    const binary = `node-${process.platform === 'win32' ? 'win' : process.platform}-${process.arch}`.replace('darwin-arm64', 'bin-darwin-arm64')
    nodes[20] = join(await project('node20', `${binary}@20`), 'node_modules', binary, 'bin', 'node')
  })

  after(async () => rm(folders.scratch, { recursive: true, force: true }))

  for (const version of [20, 24]) {
    describe(`on Node ${version}`, () => {
      const children = []
      const options = (project): any => ({ cwd: folders[project], env: { ...ENV, PATH: dirname(nodes[version]) + delimiter + ENV.PATH, XDG_CONFIG_HOME: folders.scratch } })
      const node = async (project, ...args): Promise<string> => run('node', args, options(project))
      const bin = (name): string => join(folders.full, 'node_modules', '.bin', name)

      function start (name, ...args): any {
        children.push(spawn(bin(name), args, options('full')))

        return children.at(-1)
      }

      afterEach(() => { children.splice(0).forEach(child => child.kill()) })

      it('runs the README\'s quick start', async () => {
        expect(await node('full', '--version')).to.match(new RegExp(`^v${version}\\.`))
        expect(await node('full', 'quick-start.js')).to.equal('hello\n')
      })

      it('runs the examples', async () => {
        for (const [name, output] of Object.entries(EXAMPLES)) {
          expect(await node('full', name), name).to.match(output)
        }
      })

      it('runs tesseras', async () => {
        const [line] = await once(createInterface(start('tesseras', 'serve', '--json', '--listen', '127.0.0.1:0', '--data-dir', `state-${version}`).stdout), 'line')
        const network = ['--bootstrap', JSON.parse(line).addresses[0], '--listen', '127.0.0.1:0']
        await run(bin('tesseras'), ['put', 'greeting', 'hello', ...network], options('full'))

        expect(await run(bin('tesseras'), ['get', 'greeting', ...network], options('full'))).to.equal('hello')
        expect(await run(bin('tesseras'), ['demo'], options('full'))).to.contain('simulated')
      })

      it('runs tesserasd', async () => {
        const [line] = await once(createInterface(start('tesserasd', '--json', '--port', '0', '--bind', '127.0.0.1').stdout), 'line')
        const socket = connect(Number(/:(\d+)/.exec(line)[1]), '127.0.0.1')
        socket.write('new,a,0\nput,a,key,value,60\nget,a,key\nquit\n')

        expect((await socket.toArray()).join('')).to.match(/^tesserasd ready\n200,new,a,.*\n203,put,a,key\n204,get,a,key,value\ngoodbye\n$/)
      })

      it('takes the fast path, which the install has built, on Linux', async () => {
        const { stdout } = await run(bin('tesseras'), ['doctor', '--listen', '127.0.0.1:0'], options('full')).catch(error => error)

        expect(stdout).to.match(process.platform === 'linux' ? /^Fast path +on/m : /^Fast path +off.*only for Node.js on Linux/m)
      })

      it('runs the quick start without optional dependencies or install scripts', async () => {
        expect(await readdir(join(folders.bare, 'node_modules'))).not.to.include('sodium-native')
        expect(await node('bare', 'quick-start.js')).to.equal('hello\n')
      })
    })
  }

  it('installs with no C compiler, ships no binary, and builds the fast path later', async function () {
    if (process.platform !== 'linux') {
      this.skip()
    }

    const cwd = await project('no-compiler')
    const env = { ...ENV, CC: 'no-such-cc' }
    const tesseras = async (args, options?): Promise<string> => run(join(cwd, 'node_modules', '.bin', 'tesseras'), args.split(' '), { cwd, ...options }).catch(({ stdout, stderr }) => stdout + stderr)
    await run('npm', ['install', '--no-audit', '--no-fund', tarball], { cwd, env })

    expect((await readdir(join(cwd, 'node_modules', 'libp2p-tesseras', 'native'))).filter(name => name.includes('.node'))).to.be.empty()
    expect(await tesseras('doctor --listen 127.0.0.1:0')).to.match(/^Fast path +off.*not built; run "tesseras build-addons"/m)
    expect(await tesseras('build-addons', { env })).to.contain('there is no C compiler "no-such-cc"')
    expect(await tesseras('build-addons')).to.equal('built the native socket and cipher\n')
    expect(await tesseras('doctor --listen 127.0.0.1:0')).to.match(/^Fast path +on/m)
  })

  it('type-checks in a strict project', async () => {
    const cwd = folders.bare
    await cp(new URL('consumer.ts.txt', import.meta.url), join(cwd, 'consumer.ts'))
    await writeFile(join(cwd, 'quick-start.ts'), await quickStart())
    await writeFile(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions: { strict: true, noEmit: true, skipLibCheck: false, module: 'nodenext', target: 'es2022', types: ['node'] } }))

    expect(await run(join(ROOT, 'node_modules', '.bin', 'tsc'), [], { cwd }).catch(({ stdout }) => stdout)).to.equal('')
  })
})
