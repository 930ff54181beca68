import { Alarm, Hook } from '../base/index.ts'
import type { LocalNetwork } from './carrier/udp/local-network.ts'
import type { Context } from './context.ts'
import type { NetworkChange } from './interface.ts'
import type { Counters } from '../base/index.ts'

/**
 * Node has no event for a change of address, so we look
 */
const POLL_INTERVAL = 2_000

/**
 * However often the application calls, the work that follows a change is done no more often than this
 */
const MIN_INTERVAL = 1_000
const CLOCK_STEP = 2_000

/**
 * A shorter gap costs no NAT mapping and no lease
 */
const MIN_SLEEP = 5_000

/**
 * Watches the host's addresses and its clocks, for all the parts that must act when either changes
 */
export class NetworkMonitor {
  /**
   * What we know of our paths, and what others know of us, may be out of date
   */
  readonly onChange = new Hook<[change: NetworkChange]>()

  /**
   * The date has jumped by this many ms against the monotonic clock, forward or back
   */
  readonly onClockStep = new Hook<[step: number]>()
  private readonly context: Context
  private readonly local: Pick<LocalNetwork, 'readHosts'>
  private readonly alarm: Alarm
  private readonly counters: Counters<NetworkChange['cause']>
  private hosts: string[] = []
  private polledAt = 0
  private clockOffset = 0
  private changedAt = -Infinity
  private told?: NetworkChange['cause']

  constructor (context: Context, local: Pick<LocalNetwork, 'readHosts'>) {
    this.context = context
    this.local = local
    this.alarm = new Alarm(context.clock, () => { this.poll() }, context.signal)
    this.counters = context.stats.counters('network_changes', 'Changes of the host\'s network, by how they were noticed', ['addresses', 'wake', 'application', 'nat64', 'udp'])
    this.read()
  }

  /**
   * The application or the carrier knows of a change, which may be one that no interface shows
   */
  tell (cause: NetworkChange['cause'] = 'application'): void {
    this.told = cause
    this.alarm.advance(this.changedAt + MIN_INTERVAL)
  }

  private read (): void {
    const { clock } = this.context

    this.hosts = this.local.readHosts()
    this.polledAt = clock.now()
    this.clockOffset = clock.date() - this.polledAt
    this.alarm.set(this.polledAt + POLL_INTERVAL)
  }

  private poll (): void {
    const { hosts, polledAt, clockOffset, told } = this
    this.told = undefined
    this.read()

    const step = this.clockOffset - clockOffset
    const added = this.hosts.filter(host => !hosts.includes(host))
    const removed = hosts.filter(host => !this.hosts.includes(host))

    // Linux stops the monotonic clock during sleep, so the date jumps. Elsewhere it runs on, and our timer is late.
    const late = this.polledAt - polledAt - POLL_INTERVAL
    const slept = Math.max(0, step) + (late > (this.context.clock.maxLateness ?? 0) ? late : Math.min(0, late))

    if (Math.abs(step) > CLOCK_STEP) {
      this.context.log('the date has jumped by %d s', Math.round(step / 1000))
      this.onClockStep.emit(step)
    }

    if (slept > MIN_SLEEP) {
      this.report({ cause: 'wake', added, removed })
    } else if (added.length + removed.length > 0) {
      this.report({ cause: 'addresses', added, removed })
    } else if (told != null) {
      this.report({ cause: told, added, removed })
    }
  }

  private report (change: NetworkChange): void {
    this.changedAt = this.polledAt
    this.counters[change.cause]++
    this.context.log('the network has changed (%s); addresses gained: [%s], lost: [%s]', change.cause, change.added.join(' '), change.removed.join(' '))
    this.onChange.emit(change)
  }
}
