import { StreamCloseEvent } from '@libp2p/interface'
import { AbstractMessageStream } from '@libp2p/utils'
import { raceSignal } from 'race-signal'
import { drained } from './drain.ts'
import type { ConnectionDriver } from './driver.ts'
import type { RDPStream } from './interface.ts'
import type { AbortOptions, Logger } from '@libp2p/interface'
import type { SendResult } from '@libp2p/utils'
import type { Uint8ArrayList } from 'uint8arraylist'

type Chunk = Uint8Array | Uint8ArrayList

/**
 * A driver as a libp2p `MessageStream`. Whatever lies unread in it counts against
 * the peer's window, so a reader slows the writer just by not reading.
 */
export class DriverStream extends AbstractMessageStream implements RDPStream {
  protected readonly driver: ConnectionDriver
  private writeError?: Error
  private readError?: Error
  private finished = false
  private change?: PromiseWithResolvers<void>

  constructor (driver: ConnectionDriver, log: Logger) {
    // flow control is the bound, and leaves room for what a reader puts back
    super({ log, direction: driver.direction, maxReadBufferLength: 2 * driver.connection.receiver.maxWindow })

    this.driver = driver
    driver.user = {
      onData: chunks => { this.receive(chunks) },
      onEnd: () => { this.handleEnd() },
      onDrain: () => this.safeDispatchEvent('drain'),
      onFinished: () => { this.handleFinished() },
      onFailure: (error, local) => { this.handleFailure(error, local) }
    }
  }

  get source (): AsyncGenerator<Uint8Array<ArrayBuffer>> {
    return this[Symbol.asyncIterator]()
  }

  // it-pipe calls this without its object
  readonly sink = async (source: Iterable<Chunk> | AsyncIterable<Chunk>): Promise<void> => {
    try {
      // a source with nothing to give must not hide that the peer has gone
      await Promise.race([this.writeAll(source), this.driver.whenSettled()])
      await this.close()
    } catch (err) {
      // a stream that has failed by itself may still hold data worth reading
      if (this.writeError === undefined) {
        this.abort(err as Error)
      }

      throw err
    }
  }

  async * [Symbol.asyncIterator] (): AsyncGenerator<Uint8Array<ArrayBuffer>> {
    while (true) {
      if (this.readBuffer.byteLength > 0 && this.readStatus !== 'paused') {
        const [chunk] = this.readBuffer

        this.readBuffer.consume(chunk.byteLength)
        this.dispatchReadBuffer()

        if (chunk.byteLength > 0) {
          // no packet lies in shared memory
          yield chunk as Uint8Array<ArrayBuffer>
        }
      } else if (this.readBuffer.byteLength > 0 || this.remoteWriteStatus !== 'closed') {
        await this.nextChange()
      } else if (this.readError === undefined) {
        return
      } else {
        throw this.readError
      }
    }
  }

  send (data: Chunk): boolean {
    if (this.writeError !== undefined) {
      throw this.writeError
    }

    return super.send(data)
  }

  async onDrain (options?: AbortOptions): Promise<void> {
    if (this.writeError !== undefined) {
      throw this.writeError
    }

    await drained(this, options)
  }

  async close (options?: AbortOptions): Promise<void> {
    if (this.writeStatus === 'writable') {
      this.writeStatus = 'closing'
      this.driver.write(this.writeBuffer)
      this.driver.end()
      this.writeBuffer.consume(this.writeBuffer.byteLength)
      this.safeDispatchEvent('idle')
    }

    await raceSignal(this.driver.whenSettled(), options?.signal)

    if (!this.finished && this.writeError !== undefined) {
      throw this.writeError
    }
  }

  abort (err: Error): void {
    if (this.status === 'open' || this.status === 'closing') {
      this.writeError = err
      this.readError = err
    } else if (this.readBuffer.byteLength > 0) {
      this.readError ??= err
    }

    super.abort(err)
    this.changed()
  }

  push (data: Chunk): void {
    this.readBuffer.append(data)
    this.putBack()
  }

  unshift (data: Chunk): void {
    this.readBuffer.prepend(data)
    this.putBack()
  }

  sendData (data: Uint8ArrayList): SendResult {
    return { sentBytes: data.byteLength, canSendMore: this.driver.write(data) }
  }

  sendReset (err: Error): void {
    this.driver.abort(err)
  }

  // what waits in the read buffer already holds the peer back
  sendPause (): void {}
  sendResume (): void {}

  protected dispatchReadBuffer (): void {
    super.dispatchReadBuffer()
    this.driver.setUnread(this.readBuffer.byteLength)
    this.changed()
  }

  protected handleEnd (): void {
    this.onRemoteCloseWrite()
    this.changed()
  }

  /**
   * Unlike `abort`, this leaves what has arrived to be read
   */
  protected handleFailure (error: Error, local: boolean): void {
    if (this.status !== 'open' && this.status !== 'closing') {
      return
    }

    this.writeError = error
    this.readError = this.remoteWriteStatus === 'closed' ? undefined : error
    this.status = local ? 'aborted' : 'reset'
    this.writeStatus = this.remoteWriteStatus = this.remoteReadStatus = 'closed'
    this.timeline.close = Date.now()
    this.writeBuffer.consume(this.writeBuffer.byteLength)
    this.dispatchReadBuffer()
    this.dispatchEvent(new StreamCloseEvent(local, error))
  }

  private handleFinished (): void {
    this.finished = true
    this.writeStatus = 'closed'

    if (this.remoteWriteStatus === 'closed') {
      this.onTransportClosed()
    }
  }

  private receive (chunks: Uint8Array[]): void {
    if (this.readStatus !== 'closed') {
      this.readBuffer.appendAll(chunks)
      this.dispatchReadBuffer()
    }
  }

  /**
   * The stock methods use a real timer, and refuse once the last byte has been
   * handed out, which is just when a parser may have some left over
   */
  private putBack (): void {
    if (this.readStatus === 'closed' && this.status !== 'aborted') {
      this.readStatus = 'readable'
    }

    queueMicrotask(() => { this.dispatchReadBuffer() })
  }

  private async writeAll (source: Iterable<Chunk> | AsyncIterable<Chunk>): Promise<void> {
    for await (const chunk of source) {
      if (!this.send(chunk)) {
        await this.onDrain()
      }
    }
  }

  private async nextChange (): Promise<void> {
    this.change ??= Promise.withResolvers()

    return this.change.promise
  }

  private changed (): void {
    this.change?.resolve()
    this.change = undefined
  }
}
