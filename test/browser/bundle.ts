import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import type { BuildResult } from 'esbuild'

export const MAX_GZIPPED = 250_000

/**
 * The whole package as a browser gets it, with no option that a user would not give
 */
export async function bundleForBrowser (): Promise<BuildResult<{ write: false, metafile: true }>> {
  return build({ entryPoints: [fileURLToPath(new URL('../../src/index.ts', import.meta.url))], bundle: true, minify: true, format: 'esm', write: false, metafile: true, logLevel: 'silent' })
}
