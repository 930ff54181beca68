import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import type { Host, LabProcess } from './index.ts'

const AGENT = fileURLToPath(new URL('page-agent.js', import.meta.url))
const folder = mkdtempSync(join(tmpdir(), 'tesseras-browser-'))
const bundles = new Map<string, string>()

process.on('exit', () => { rmSync(folder, { recursive: true, force: true, maxRetries: 3 }) })

/**
 * With `node` there is no page, and the same script runs in Node.js
 */
export type Engine = 'chromium' | 'firefox' | 'node'

function bundle (script: URL): string {
  const outfile = bundles.get(script.href) ?? join(folder, `${bundles.size}.js`)

  if (!bundles.has(script.href)) {
    buildSync({ entryPoints: [fileURLToPath(script)], bundle: true, format: 'esm', platform: 'browser', outfile })
    bundles.set(script.href, outfile)
  }

  return outfile
}

/**
 * An https page in a real browser on a host of the lab, which lasts until the lab closes
 */
export class Page {
  private readonly agent: LabProcess

  private constructor (agent: LabProcess) {
    this.agent = agent
  }

  /**
   * `script` is a module, whose exports the test can then call
   */
  static async open (host: Host, engine: Engine, script: URL): Promise<Page> {
    const home = mkdtempSync(join(folder, 'home-'))
    const agent = host.spawn([process.execPath, AGENT, engine, host.namespace.name, host.ip, engine === 'node' ? script.href : bundle(script)], { env: { HOME: home, TMPDIR: home } })
    await agent.stdout.line(/^ready$/, 60_000)

    return new Page(agent)
  }

  /**
   * One call at a time. Arguments and result go as JSON.
   */
  async call (name: string, ...args: unknown[]): Promise<any> {
    this.agent.stdin.write(`${JSON.stringify({ name, args })}\n`)
    const { result, error } = JSON.parse(await this.agent.stdout.line(/^/, 60_000))

    if (error != null) {
      throw new Error(`${name}() failed in the page: ${error}`)
    }

    return result
  }

  /**
   * Closes the browser, as its user would
   */
  async close (): Promise<void> {
    this.agent.stdin.end()
    await this.agent.exited()
  }
}
