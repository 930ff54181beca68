import { cp } from 'node:fs/promises'
import { expect } from 'aegir/chai'
import { Lab } from '../lab/harness/index.ts'
import { emptyProject, pinnedProject } from './project.ts'

const NODE = process.execPath

// neither may look for updates or report anything
const ENV = { DEBUG: 'libp2p:tesseras:endpoint', DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' }

describe('the installed package', () => {
  let lab, project, home, bootstrap

  before(async () => {
    project = await pinnedProject('runtimes')
    lab = new Lab()
    bootstrap = [await project.serve(lab.addHost())]
    await project.serve(lab.addHost(), bootstrap[0])
    home = lab.addHost({ nat: 'port-restricted' })
  })

  after(() => lab?.close())

  // behind a NAT, and through servers that run on Node
  async function expectTour (where, command, crypto, init = {}): Promise<void> {
    const { stdout, stderr } = await where.output(home, [...command, JSON.stringify({ bootstrap, ...init })], ENV)

    expect(JSON.parse(stdout)).to.deep.equal({ crypto: { native: 0, portable: 0, [crypto]: 1 }, value: 20_000, stream: 1_000_000, simulated: 1_000 })
    expect(stderr).to.contain(`using the ${crypto} crypto back end`)
  }

  ['22.12', '24'].forEach(version => {
    it(`can be required on Node ${version}, by both entry points`, async () => {
      const node = version === '24' ? NODE : project.path(`node_modules/node-linux-${process.arch}/bin/node`)

      expect((await project.output(home, [node, '--version'])).stdout).to.contain(`v${version}.`)
      expect(JSON.parse((await project.output(home, [node, 'required.cjs'])).stdout)).to.deep.equal({ value: 'hello', sameAsImported: true })
    })
  })

  // with no install scripts, the binaries stay in their own packages
  const runtimes = {
    Bun: () => [project.path(`node_modules/@oven/bun-linux-${process.arch.replace('arm64', 'aarch64')}/bin/bun`)],
    Deno: () => [project.path(`node_modules/@deno/linux-${process.arch}-glibc/deno`), 'run', '--allow-all', 'then-exit.js']
  }

  Object.entries(runtimes).forEach(([name, runtime]) => {
    describe(`on ${name}`, () => {
      it('runs the README\'s quick start', async () => {
        expect((await project.output(home, [...runtime(), 'quick-start.js'], ENV)).stdout).to.equal('hello\n')
      })

      ;['native', 'portable'].forEach(crypto => {
        it(`stores and streams with the ${crypto} crypto back end, a data folder and mDNS`, async () => {
          await expectTour(project, [...runtime(), 'tour.js'], crypto, { dataDir: `${name}-${crypto}`, mdns: true, udpEndpoint: crypto === 'portable' ? { crypto } : {} })
        })
      })
    })
  })

  Object.entries({ esm: 'bundle.mjs', cjs: 'bundle.cjs' }).forEach(([format, file]) => {
    describe(`bundled by esbuild as ${format}`, () => {
      let elsewhere

      async function bundle (outfile, ...flags): Promise<void> {
        const { stderr } = await project.output(home, ['node_modules/.bin/esbuild', 'tour.js', '--bundle', '--platform=node', `--format=${format}`, `--outfile=${outfile}`, '--log-level=warning', ...flags])

        expect(stderr).to.equal('')
      }

      before(async () => {
        elsewhere = await emptyProject(format)
        await bundle(file)
        await cp(project.path(file), elsewhere.path(file))
      })

      it('runs as one file, and tells that its crypto is portable', async () => {
        await expectTour(elsewhere, [NODE, file], 'portable', { mdns: format === 'cjs' })
      })

      it('finds the native crypto in a node_modules beside it', async () => {
        await expectTour(project, [NODE, file], 'native')
      })

      Object.entries(format === 'esm' ? { dataDir: format, mdns: true } : { dataDir: format }).forEach(([option, value]) => {
        it(`names the flag that ${option} needs, and works with that flag`, async () => {
          const { code, stderr } = await elsewhere.start(home, [NODE, file, JSON.stringify({ [option]: value })]).exited()

          expect(code).to.equal(1)
          expect(stderr).to.match(new RegExp(`^InvalidParametersError: ${option} needs .* --external:`))

          await bundle(`${option}-${file}`, /--external:[\w-]+/.exec(stderr)[0])
          await expectTour(project, [NODE, `${option}-${file}`], 'native', { [option]: value })
        })
      })
    })
  })
})
