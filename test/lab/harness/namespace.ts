import { spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { constants } from 'node:os'
import { LabProcess } from './process.ts'
import type { SpawnOptions } from './process.ts'

const PREFIX = `tesseras-${process.pid}-${randomBytes(2).toString('hex')}`
const live = new Set<Namespace>()
let created = 0

// everything here is synchronous, so that it can run as the process exits
process.on('exit', () => { destroyAll(live) })

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]))
}

function ip (args: string[], input?: string): string {
  const { status, stdout, stderr, error } = spawnSync('ip', args, { input, encoding: 'utf8' })

  if (status !== 0) {
    throw new Error(`"ip ${args.join(' ')}" failed: ${error?.message ?? stderr.trim()}`)
  }

  return stdout
}

/**
 * Tries every one, even if some fail
 */
export function destroyAll (namespaces: Iterable<Namespace>): void {
  const errors: unknown[] = []

  for (const namespace of [...namespaces]) {
    try {
      namespace.destroy()
    } catch (err) {
      errors.push(err)
    }
  }

  if (errors.length > 0) {
    throw new AggregateError(errors, 'could not remove every network namespace')
  }
}

/**
 * A network stack of its own. Nothing here can act on the machine's.
 */
export class Namespace {
  readonly name = `${PREFIX}-${created++}`

  /**
   * The file that commands started here see as /etc/resolv.conf
   */
  resolvConf?: string

  constructor () {
    ip(['netns', 'add', this.name])
    live.add(this)
    this.ip('link set lo up')

    // addresses are usable at once without duplicate address detection
    this.sysctl({ 'ipv6/conf/default/accept_dad': 0 })
  }

  ip (...commands: string[]): void {
    ip(['-netns', this.name, '-batch', '-'], commands.join('\n'))
  }

  nft (rules: string): void {
    this.exec(['nft', '-f', '-'], rules)
  }

  /**
   * Keys are paths under /proc/sys/net. One that this kernel lacks is skipped.
   */
  sysctl (settings: Record<string, number>): void {
    const script = Object.entries(settings).map(([key, value]) => `f=/proc/sys/net/${key}; [ ! -e $f ] || echo ${value} > $f`)

    this.exec(['sh', '-ec', script.join('\n')])
  }

  exec (command: string[], input?: string): string {
    return ip(['netns', 'exec', this.name, ...command], input)
  }

  spawn (command: string[], options?: SpawnOptions): LabProcess {
    // ip gives each command a mount namespace of its own, so the machine's file stays as it is
    const prefix = this.resolvConf === undefined ? [] : ['sh', '-c', 'mount --bind "$0" /etc/resolv.conf && exec "$@"', this.resolvConf]

    return new LabProcess(this.name, [...prefix, ...command], options)
  }

  /**
   * How many IPv4 and IPv6 fragments this stack has made
   */
  fragments (): number {
    const text = this.exec(['sh', '-c', 'cat /proc/net/snmp*'])
    const [names, values] = text.split('\n').filter(line => line.startsWith('Ip: ')).map(line => line.split(' '))

    return Number(values[names.indexOf('FragCreates')]) + Number(/Ip6FragCreates\s+(\d+)/.exec(text)?.[1] ?? 0)
  }

  /**
   * Kills what was started in it, with any children, and removes it with its links and rules
   */
  destroy (): void {
    if (!live.delete(this)) {
      return
    }

    for (const pid of ip(['netns', 'pids', this.name]).match(/\d+/g) ?? []) {
      try {
        process.kill(Number(pid), 'SIGKILL')
      } catch {
        // it has exited by itself meanwhile
      }
    }

    ip(['netns', 'delete', this.name])
  }
}
