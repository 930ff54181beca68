import { raceSignal } from 'race-signal'
import { UNWANTED, asError, backOff, jitter, sleep } from '../../base/index.ts'
import type { Dialer } from './dialer.ts'
import type { Discoveries } from './discovery.ts'
import type { NodeId } from '../../wire/index.ts'
import type { WebCarrier } from '../carrier/web/carrier.ts'
import type { PeerChannel } from '../channel/channel.ts'
import type { ChannelTable } from '../channel/table.ts'
import type { Confinement } from '../confinement.ts'
import type { Context } from '../context.ts'
import type { NetworkMonitor } from '../network-monitor.ts'

const REPAIR_DELAY = { first: 500, max: 8_000 }
const UPGRADE_DELAY = { first: 8_000, max: 10 * 60_000 }

/**
 * The ms between the checks of many channels, whose answers must not overflow the socket
 */
const CHECK_SPACING = 0.5

export interface PathRepairComponents {
  context: Context
  table: ChannelTable
  discoveries: Discoveries
  dialer: Pick<Dialer, 'waiting'>
  monitor: NetworkMonitor
  confinement: Confinement
  web: Pick<WebCarrier, 'onClose'>
}

/**
 * Keeps looking for a path whenever a held channel's is lost or not direct
 */
export class PathRepair {
  private readonly components: PathRepairComponents
  private readonly running = new Map<NodeId, AbortController>()

  constructor (components: PathRepairComponents) {
    this.components = components
  }

  start (): void {
    const { table, context, monitor, confinement, web } = this.components

    for (const change of [table.onPath, table.onLost, table.onClose]) {
      change.on(channel => { this.review(channel) })
    }

    monitor.onChange.on(() => { this.recheck() })
    confinement.onChange.on(() => { this.recheck() })
    web.onClose.on(route => { table.all().filter(({ path }) => path.route === route).forEach(channel => { channel.checkIn(0) }) })
    context.signal.addEventListener('abort', () => { this.running.forEach(task => { task.abort(UNWANTED) }) })
  }

  /**
   * After a change of network every path is in doubt, and what failed before may work now
   */
  private recheck (): void {
    const channels = this.components.table.all().sort((a, b) => Number(b.holds.held) - Number(a.holds.held))

    channels.forEach((channel, index) => {
      channel.checkIn(index * CHECK_SPACING)

      if (this.running.has(channel.peer)) {
        this.review(channel)
      }
    })
  }

  /**
   * Fits the background work for a channel to the state of its path
   */
  private review (channel: PeerChannel): void {
    const { context, discoveries, dialer } = this.components
    const { peer, closed, path, paths: { lost } } = channel
    const ideal = !closed && !lost && path.kind === 'udp'

    this.running.get(peer)?.abort(UNWANTED)
    this.running.delete(peer)

    if (ideal || ((closed || lost) && !dialer.waiting.has(peer))) {
      discoveries.running.get(peer)?.end()
    }

    if (closed || ideal || context.signal.aborted) {
      return
    }

    const task = new AbortController()
    this.running.set(peer, task)
    ;(lost ? this.repair(channel, task.signal) : this.upgrade(channel, task.signal)).catch((error: unknown) => {
      if (!task.signal.aborted) {
        channel.close(`its repair failed (${asError(error).message})`, true)
      }
    })
  }

  private async repair (channel: PeerChannel, signal: AbortSignal): Promise<void> {
    const { context: { clock, random }, table } = this.components

    for (let failures = 0; channel.holds.held; failures++) {
      const { wantsRepair } = channel.holds
      await raceSignal(Promise.allSettled([table.tryCandidate(channel.peer, channel.path.route), wantsRepair && this.discover(channel, signal)]), signal)

      if (!wantsRepair) {
        break
      }

      await sleep(clock, jitter(random, backOff(REPAIR_DELAY, failures)), signal)
    }

    signal.throwIfAborted()
    channel.close('its path is lost, and nobody needs another')
  }

  private async upgrade (channel: PeerChannel, signal: AbortSignal): Promise<void> {
    const { context: { clock, random }, confinement } = this.components

    for (let failures = 0; ; failures++) {
      await sleep(clock, jitter(random, backOff(UPGRADE_DELAY, failures)), signal)
      await Promise.allSettled([channel.holds.wantsRepair && !confinement.active && this.discover(channel, signal)])
    }
  }

  private async discover ({ peer, paths }: PeerChannel, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted()
    this.components.context.log('looking for another path to %p, since ours is %s', peer, paths.lost ? 'lost' : 'relayed')
    await this.components.discoveries.of(peer).wait(signal)
  }
}
