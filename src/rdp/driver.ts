import { Alarm } from '../base/index.ts'
import { Rdp, toPeerId } from '../wire/index.ts'
import { RDPBrokenError, RDPFullError, RDPRefusedError, RDPResetError, RDPTimeoutError } from './errors.ts'
import type { Connection, Failure } from './core/connection.ts'
import type { Multiplexed, Multiplexer } from './multiplexer.ts'
import type { Clock } from '../base/index.ts'
import type { Channel } from '../endpoint/internal.ts'
import type { Segment } from '../wire/index.ts'

/**
 * Whoever reads and writes a driver. It is called only from the multiplexer's turn, by `abort`, or as an invited connection opens.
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
  multiplexer: Multiplexer
  clock: Clock
  owner: DriverOwner
  direction: 'inbound' | 'outbound'
}

/**
 * Joins one `Connection` to its user, its timers and its channel's `Multiplexer`
 */
export class ConnectionDriver implements Multiplexed {
  readonly connection: Connection
  readonly multiplexer: Multiplexer
  readonly channel: Channel
  readonly direction: 'inbound' | 'outbound'
  user?: DriverUser
  error?: Error

  private readonly clock: Clock
  private readonly owner: DriverOwner
  private readonly alarm: Alarm
  private readonly release: () => void
  private settled?: PromiseWithResolvers<void>
  private overdue = false
  private needsDrain = false
  private readonly told = { open: false, end: false, finished: false, close: false }

  constructor (init: DriverInit) {
    this.connection = init.connection
    this.multiplexer = init.multiplexer
    this.channel = init.multiplexer.channel
    this.direction = init.direction
    this.clock = init.clock
    this.owner = init.owner
    this.release = this.channel.hold()

    // acknowledgements that wait in the socket must be read before any are missed
    this.alarm = new Alarm(init.clock, () => {
      this.overdue = true
      this.wake()
    })
    this.multiplexer.add(this)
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

  /**
   * Makes an invited connection known to the peer, who would otherwise learn of it with its first data
   */
  announce (): void {
    if (this.connection.established) {
      this.channel.send(Rdp.code, this.connection.acknowledgement(0))
      this.channel.flush()
    }
  }

  /**
   * Takes all the chunks, and returns whether there is room for more
   */
  write (chunks: Iterable<Uint8Array>): boolean {
    for (const chunk of chunks) {
      this.connection.sender.write(chunk)
    }

    this.needsDrain ||= this.connection.sender.queued >= this.multiplexer.scheduler.queueTarget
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
      this.deliver()
      this.flush()
    }
  }

  /**
   * Tells the user what has happened
   */
  deliver (): void {
    const { connection, told } = this

    if (this.overdue) {
      this.overdue = false
      connection.handleTimeout(this.clock.now())
    }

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

  /**
   * Sends what must go ahead of any data, and asks for a share of the window
   */
  prepare (): void {
    const { connection } = this

    if (connection.state === 'closed') {
      this.multiplexer.scheduler.remove(connection.sender)
    } else if (connection.established) {
      this.multiplexer.scheduler.offer(connection.sender)
    }

    if (connection.owesRanges) {
      this.transmit()
    }
  }

  /**
   * Sends what no data has carried, and waits for whatever is next
   */
  flush (): void {
    const { connection } = this

    this.transmit()

    if (connection.state === 'closed') {
      this.close()
      return
    }

    this.alarm.set(connection.deadline())

    if (this.needsDrain && connection.sender.queued < this.multiplexer.scheduler.queueTarget / 2) {
      this.needsDrain = false
      this.user?.onDrain()
    }
  }

  private wake (): void {
    if (!this.told.close) {
      this.multiplexer.wake(this)
    }
  }

  private transmit (): void {
    const now = this.clock.now()

    for (let parts = this.connection.pollTransmit(now); parts !== undefined; parts = this.connection.pollTransmit(now)) {
      this.channel.send(Rdp.code, parts)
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
    this.multiplexer.remove(this)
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
