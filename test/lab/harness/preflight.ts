import { spawnSync } from 'node:child_process'

const TOOLS = [['ip', '-V', 'iproute2'], ['nft', '-v', 'nftables']]

/**
 * What keeps the lab from running on this machine, if anything
 */
export function obstacle (): string | undefined {
  if (process.platform !== 'linux') {
    return `it needs Linux network namespaces, and this is ${process.platform}`
  }

  if (process.geteuid?.() !== 0) {
    return 'it needs root to make network namespaces'
  }

  const missing = TOOLS.filter(([tool, flag]) => spawnSync(tool, [flag]).error !== undefined)

  if (missing.length > 0) {
    return `${missing.map(([tool]) => tool).join(' and ')} not found; install ${missing.map(([, , name]) => name).join(' and ')}`
  }

  // root in a container often lacks the capabilities
  const trial = spawnSync('unshare', ['--net', 'nft', 'add table ip trial'], { encoding: 'utf8' })

  if (trial.status !== 0) {
    return `it may not use nftables in a new network namespace (${trial.error?.message ?? trial.stderr.trim().split('\n')[0]})`
  }
}
