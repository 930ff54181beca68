import { Alarm } from '../base/index.ts'
import { Rdp } from '../wire/index.ts'
import { LossRecovery } from './core/recovery.ts'
import { SendScheduler } from './core/send-scheduler.ts'
import type { CongestionControl } from './congestion/interface.ts'
import type { Connection } from './core/connection.ts'
import type { Scoreboard } from './core/scoreboard.ts'
import type { Clock, Timer } from '../base/index.ts'
import type { Channel } from '../endpoint/internal.ts'

/**
 * How many bursts leave before the event loop gets a turn to read acknowledgements
 */
const BURSTS_A_TURN = 3

/**
 * A connection's part in a turn, in the order of the calls. Data leaves between the last two.
 */
export interface Multiplexed {
  readonly connection: Connection
  deliver(): void
  prepare(): void
  flush(): void
}

/**
 * Runs all the connections of one channel, under one congestion controller. Events only
 * change their state; one deferred turn then delivers, sends and acknowledges for them all.
 */
export class Multiplexer {
  readonly channel: Channel
  readonly scheduler: SendScheduler

  private readonly clock: Clock
  private readonly alarm: Alarm
  private readonly drivers = new Map<Scoreboard, Multiplexed>()
  private readonly awake = new Set<Multiplexed>()
  private path: Channel['path']
  private nextTurn?: Timer
  private overdue = false

  constructor (channel: Channel, clock: Clock, congestionControl: CongestionControl) {
    this.channel = channel
    this.clock = clock
    this.path = channel.path
    this.scheduler = new SendScheduler(new LossRecovery(congestionControl, { rtt: channel.path.rtt, maxFrameLength: channel.maxFrameLength }))

    // acknowledgements that wait in the socket must be read before any are missed
    this.alarm = new Alarm(clock, () => {
      this.overdue = true
      this.requestTurn()
    })
  }

  get size (): number {
    return this.drivers.size
  }

  add (driver: Multiplexed): void {
    this.drivers.set(driver.connection.sender.scoreboard, driver)
    this.wake(driver)
  }

  remove (driver: Multiplexed): void {
    this.drivers.delete(driver.connection.sender.scoreboard)
    this.awake.delete(driver)
    this.scheduler.remove(driver.connection.sender)

    if (this.size > 0) {
      // its share of the window is free for the others
      this.requestTurn()
    } else {
      this.alarm.clear()
      this.nextTurn?.cancel()
      this.nextTurn = undefined
    }
  }

  wake (driver: Multiplexed): void {
    this.awake.add(driver)
    this.requestTurn()
  }

  /**
   * The path has changed, or is back
   */
  handlePath (): void {
    const { recovery } = this.scheduler

    if (this.path === this.channel.path) {
      recovery.probeNow()
    } else {
      this.path = this.channel.path
      recovery.restart(this.path.rtt, this.clock.now())
    }

    for (const driver of this.drivers.values()) {
      driver.connection.keepAlive.restart()
      this.wake(driver)
    }
  }

  handleChannelClose (): void {
    for (const driver of this.drivers.values()) {
      driver.connection.abort('disconnected')
      this.wake(driver)
    }
  }

  private requestTurn (): void {
    this.nextTurn ??= this.clock.defer(this.turn)
  }

  private readonly turn = (): void => {
    if (this.overdue && this.scheduler.recovery.handleTimeout(this.clock.now())) {
      this.channel.reportBlackHole()
    }

    this.overdue = false

    // delivery comes first, so that a prompt answer carries the acknowledgement
    this.awake.forEach(driver => { driver.deliver() })
    this.awake.forEach(driver => { driver.prepare() })
    this.transmit()

    const drivers = [...this.awake]

    this.awake.clear()
    this.nextTurn = undefined
    drivers.forEach(driver => { driver.flush() })

    if (this.size > 0) {
      this.rearm()
    }
  }

  private transmit (): void {
    const { channel, scheduler } = this
    const now = this.clock.now()

    for (let bursts = 0; bursts < BURSTS_A_TURN;) {
      const transmission = scheduler.next(now, channel.maxFrameLength)
      const driver = transmission === undefined ? undefined : this.drivers.get(transmission.segment.scoreboard)

      if (transmission === undefined || driver === undefined) {
        return
      }

      channel.send(Rdp.code, driver.connection.frame(transmission))
      this.awake.add(driver)

      // a burst is a part of the window, so batches shrink with it, and the loss of one is not the loss of all
      if (transmission.endsBurst) {
        channel.flush()
        bursts++
      }
    }
  }

  private rearm (): void {
    const deadline = this.scheduler.deadline()

    if (deadline <= this.clock.now()) {
      this.overdue = true
      this.requestTurn()
    } else {
      this.alarm.set(deadline)
    }
  }
}
