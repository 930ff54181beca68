import { mkdtempSync, rmSync } from 'node:fs'
import { cp, mkdir, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { ROOT, pack, quickStart, run } from '../package/tarball.ts'
import type { Host, LabProcess } from '../lab/harness/index.ts'

const HERE = fileURLToPath(new URL('.', import.meta.url))
const LOCK = 'package-lock.json'
const scratch = mkdtempSync(join(tmpdir(), 'tesseras-ecosystem-'))
const installed = new Map<string, Promise<Project>>()
let tarball: Promise<string> | undefined

process.on('exit', () => { rmSync(scratch, { recursive: true, force: true }) })

/**
 * A user's folder outside the checkout, with the examples and the programs of these tests in it
 */
export class Project {
  readonly folder: string

  constructor (name: string) {
    this.folder = join(scratch, name)
  }

  path (...parts: string[]): string {
    return join(this.folder, ...parts)
  }

  async npm (...args: string[]): Promise<string> {
    return run('npm', [...args, '--ignore-scripts', '--no-audit', '--no-fund', '--omit-lockfile-registry-resolved'], { cwd: this.folder })
  }

  /**
   * Installs the tarball, and what is named, beside what the folder's own package.json asks for
   */
  async add (...args: string[]): Promise<void> {
    await this.npm('install', `../${basename(await (tarball ??= pack(scratch)))}`, ...args)
    await cp(join(ROOT, 'examples'), this.folder, { recursive: true })
    await cp(join(HERE, 'programs'), this.folder, { recursive: true })
    await writeFile(this.path('quick-start.js'), await quickStart())
  }

  /**
   * The version of each installed copy of a package
   */
  async copiesOf (name: string): Promise<string[]> {
    const { packages } = JSON.parse(await readFile(this.path(LOCK), 'utf8'))

    return Object.keys(packages).filter(path => path.endsWith(`node_modules/${name}`)).map(path => packages[path].version)
  }

  /**
   * What strict TypeScript has to say about one of the programs, which is kept as NAME.txt
   */
  async typeErrors (name: string): Promise<string> {
    const compilerOptions = { strict: true, noEmit: true, skipLibCheck: true, module: 'nodenext', target: 'es2022', types: ['node'], typeRoots: [join(ROOT, 'node_modules', '@types')] }
    await cp(this.path(`${name}.txt`), this.path(name))
    await writeFile(this.path('tsconfig.json'), JSON.stringify({ compilerOptions, files: [name] }))

    return run(join(ROOT, 'node_modules', '.bin', 'tsc'), [], { cwd: this.folder }).catch(({ stdout, message }) => stdout + message)
  }

  start (host: Host, command: string[], env = {}): LabProcess {
    return host.spawn(command, { cwd: this.folder, env: { HOME: this.folder, XDG_CONFIG_HOME: this.folder, TESSERAS_BOOTSTRAP: undefined, TESSERAS_NETWORK_KEY: undefined, ...env } })
  }

  /**
   * What a command prints, which must exit by itself and with 0
   */
  async output (host: Host, command: string[], env = {}): Promise<{ stdout: string, stderr: string }> {
    const { code, stdout, stderr } = await this.start(host, command, env).exited(60_000)

    if (code !== 0) {
      throw new Error(`"${command.join(' ')}" exited with ${code}: ${stdout}${stderr}`)
    }

    return { stdout: stdout.toString(), stderr }
  }

  /**
   * Starts the installed `tesseras serve`, and gives its address
   */
  async serve (host: Host, bootstrap?: string): Promise<string> {
    const { stdout } = this.start(host, [process.execPath, 'node_modules/.bin/tesseras', 'serve', '--json', '--data-dir', host.namespace.name, ...(bootstrap == null ? [] : ['--bootstrap', bootstrap])])

    return JSON.parse(await stdout.line()).addresses.find(address => address.includes(host.ip))
  }
}

export async function emptyProject (name: string): Promise<Project> {
  const project = new Project(name)
  await mkdir(project.folder)
  await writeFile(project.path('package.json'), JSON.stringify({ private: true, type: 'module' }))

  return project
}

/**
 * The tarball differs with every commit, so the lock file pins only what it brings
 */
async function savePins (project: Project, source: string): Promise<void> {
  const lock = JSON.parse(await readFile(project.path(LOCK), 'utf8'))
  delete lock.packages['node_modules/libp2p-tesseras'].integrity

  await writeFile(join(source, LOCK), `${JSON.stringify(lock, null, 2)}\n`)
}

async function install (name: string): Promise<Project> {
  const project = new Project(name)
  const source = join(HERE, 'projects', name)
  await cp(source, project.folder, { recursive: true })

  if (process.env.REPIN == null) {
    await project.add('--prefer-offline')
  } else {
    await rm(project.path(LOCK), { force: true })
    await project.add()
    await savePins(project, source)
  }

  return project
}

/**
 * One of projects/, installed once, at the versions in its lock file. With REPIN set, that file is written anew.
 */
export async function pinnedProject (name: string): Promise<Project> {
  if (!installed.has(name)) {
    installed.set(name, install(name))
  }

  return installed.get(name)
}
