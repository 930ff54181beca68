import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import type { Host } from './index.ts'
import type { Browser, LaunchOptions } from 'playwright-core'

/**
 * Starts the Chromium on the PATH, or the one that CHROMIUM names, on a host of the lab.
 * It is driven through pipes, so it needs no way out of its namespace. Close it before the lab.
 */
export async function launchChromium ({ namespace }: Host, options: LaunchOptions = {}): Promise<Browser> {
  const folder = mkdtempSync(join(tmpdir(), 'tesseras-chromium-'))
  const executablePath = join(folder, 'chromium')

  try {
    writeFileSync(executablePath, `#!/bin/sh\nexec ip netns exec ${namespace.name} "\${CHROMIUM:-chromium}" "$@"\n`, { mode: 0o700 })

    return await chromium.launch({ ...options, executablePath, args: ['--disable-gpu', '--disable-quic', '--no-proxy-server', ...options.args ?? []] })
  } finally {
    rmSync(folder, { recursive: true })
  }
}
