import { Alarm } from '../base/index.ts'
import { Rdp, toPeerId } from '../wire/index.ts'
import { RDPBrokenError, RDPFullError, RDPRefusedError, RDPResetError, RDPTimeoutError } from './errors.ts'
import type { Connection, Failure } from './core/connection.ts'
import type { Clock, Timer } from '../base/index.ts'
import type { Channel } from '../endpoint/internal.ts'
import type { Segment } from '../wire/index.ts'

/**
 * Whoever reads and writes a driver. It is called only from the driver's own turn, or by `abort`.
 */
export interface DriverUser {
  onData(chunks: Uint8Array[]): void

  /**
   * The peer has written its last byte
   */
  onEnd(): void
  onDrain(): void

  /**
   * The peer has acknowledged our last byte
   */
  onFinished(): void
  onFailure(error: Error, local: boolean): void
}

export interface DriverOwner {
  onOpen(driver: ConnectionDriver): void
  onClose(driver: ConnectionDriver): void
}

export interface DriverInit {
  connection: Connection
  channel: Channel
  clock: Clock
  owner: DriverOwner
  direction: 'inbound' | 'outbound'
}

/**
 * How many bursts leave before the event loop gets a turn to read acknowledgements
 */
const BURSTS_A_TURN = 2

/**
 * Runs one `Connection` on a channel and a clock. Events only change its
 * state; one deferred turn then delivers, acknowledges and sends for them all.
 */
export class ConnectionDriver {
  readonly connection: Connection
  readonly channel: Channel
  readonly direction: 'inbound' | 'outbound'
  user?: DriverUser
  error?: Error

  private readonly clock: Clock
  private readonly owner: DriverOwner
  private readonly alarm: Alarm
  private readonly release: () => void
  private nextTurn?: Timer
  private settled?: PromiseWithResolvers<void>
  private overdue = false
  private needsDrain = false
  private readonly told = { open: false, end: false, finished: false, close: false }

  constructor (init: DriverInit) {
    this.connection = init.connection
    this.channel = init.channel
    this.direction = init.direction
    this.clock = init.clock
    this.owner = init.owner
    this.release = init.channel.hold()

    // acknowledgements that wait in the socket must be read before any are missed
    this.alarm = new Alarm(init.clock, () => {
      this.overdue = true
      this.wake()
    })
    this.wake()
  }

  /**
   * The port that one of the two ends listens on
   */
  get port (): number {
    return this.direction === 'inbound' ? this.connection.localPort : this.connection.remotePort
  }

  handleSegment (segment: Segment): void {
    this.wake()
    this.connection.handleSegment(segment, this.clock.now())
  }

  handlePath (): void {
    this.connection.handlePath(this.channel.path.rtt)
    this.wake()
  }

  handleChannelClose (): void {
    this.connection.abort('disconnected')
    this.wake()
  }

  /**
   * Takes all the chunks, and returns whether there is room for more
   */
  write (chunks: Iterable<Uint8Array>): boolean {
    for (const chunk of chunks) {
      this.connection.sender.write(chunk)
    }

    this.needsDrain ||= this.connection.sender.fullness >= 1
    this.wake()

    return !this.needsDrain
  }

  end (): void {
    this.connection.end()
    this.wake()
  }

  setUnread (bytes: number): void {
    this.connection.receiver.setUnread(bytes)

    if (this.connection.receiver.owesCredit) {
      this.wake()
    }
  }

  /**
   * Resolves once the peer has all that we wrote, or never will
   */
  async whenSettled (): Promise<void> {
    this.settled ??= Promise.withResolvers()

    return this.told.finished || this.told.close ? undefined : this.settled.promise
  }

  /**
   * Resets the connection, and lets go of everything before it returns
   */
  abort (error: Error): void {
    if (!this.told.close) {
      this.connection.abort()
      this.error ??= this.connection.failure === 'aborted' ? error : undefined
      this.turn()
    }
  }

  private wake (): void {
    if (!this.told.close) {
      this.nextTurn ??= this.clock.defer(this.turn)
    }
  }

  private readonly turn = (): void => {
    const { connection } = this

    if (this.overdue && connection.handleTimeout(this.clock.now())) {
      this.channel.reportBlackHole()
    }

    this.overdue = false

    // delivery comes first, so that a prompt answer carries the acknowledgement
    this.deliver()
    this.transmit()
    this.nextTurn?.cancel()
    this.nextTurn = undefined

    if (connection.state === 'closed') {
      this.close()
      return
    }

    const deadline = connection.deadline()

    if (deadline <= this.clock.now()) {
      this.overdue = true
      this.wake()
    } else {
      this.alarm.set(deadline)
    }

    if (this.needsDrain && connection.sender.fullness < 0.5) {
      this.needsDrain = false
      this.user?.onDrain()
    }
  }

  private deliver (): void {
    const { connection, told } = this

    if (connection.established && !told.open) {
      told.open = true
      this.owner.onOpen(this)
    }

    const chunks = connection.receiver.read()

    if (chunks !== undefined) {
      this.user?.onData(chunks)
    }

    if (connection.receiver.ended && !told.end) {
      told.end = true
      this.user?.onEnd()
    }

    if (connection.finished && !told.finished) {
      told.finished = true
      this.user?.onFinished()
      this.settled?.resolve()
    }
  }

  private transmit (): void {
    const { connection, channel } = this
    const now = this.clock.now()

    // one more than the bursts of data, for an acknowledgement ahead of them
    for (let bursts = 0; bursts <= BURSTS_A_TURN; bursts += connection.sender.more ? 0 : 1) {
      const parts = connection.pollTransmit(now, channel.maxFrameLength)

      if (parts === undefined) {
        return
      }

      channel.send(Rdp.code, parts)
    }
  }

  private close (): void {
    const { failure } = this.connection

    if (this.told.close) {
      return
    }

    this.told.close = true
    this.error ??= failure === undefined ? undefined : this.explain(failure)
    this.alarm.clear()
    this.release()
    this.owner.onClose(this)
    this.settled?.resolve()

    if (this.error !== undefined) {
      this.user?.onFailure(this.error, failure === 'aborted')
    }
  }

  private explain (failure: Failure): Error {
    const peer = toPeerId(this.channel.peer).toString()
    const seconds = this.connection.timeout / 1000

    switch (failure) {
      case 'not-listening': return new RDPRefusedError(`${peer} does not listen on RDP port ${this.port}`)
      case 'full': return new RDPFullError(`${peer} has no room for another RDP stream`)
      case 'unanswered': return new RDPTimeoutError(`${peer} did not answer on RDP port ${this.port} within ${seconds} s; does it run the rdp service?`)
      case 'silent': return new RDPBrokenError(`${peer} has not answered for ${seconds} s`)
      case 'disconnected': return new RDPBrokenError(`the channel to ${peer} has closed`)
      case 'violation': return new RDPBrokenError(`${peer} sent more than its window allows`)
      default: return new RDPResetError(`${peer} reset the stream`)
    }
  }
}
