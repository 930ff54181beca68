import { StringDecoder } from 'node:string_decoder'
import { raceSignal } from 'race-signal'
import { asError, sleep } from '../../base/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { OutputClosedError } from '../errors.ts'
import { whole } from '../flags.ts'
import { sizeOfStdin } from '../stdin.ts'
import { escapeLines } from '../text.ts'
import { batches } from './batches.ts'
import { Progress } from './progress.ts'
import type { TesserasNode } from '../../node/create-node.ts'
import type { RDPStream } from '../../rdp/interface.ts'
import type { Call } from '../command.ts'
import type { Flags } from '../flags.ts'
import type { Output } from '../output.ts'
import type { PeerId } from '@libp2p/interface'
import type { Readable } from 'node:stream'

export const PIPE_FLAGS = {
  'rdp-port': { value: 'N', help: 'The stream\'s port, which is not a UDP port; by default 5000', rule: whole(5000, 1, 65_535) }
} satisfies Flags

const LINGER = { least: 100, roundTrips: 8, most: 2_000 }

export interface FarEnd {
  peer: PeerId
  stream: RDPStream

  /**
   * How many bytes it says that it will send, or 0 if it has not said
   */
  size: number
}

/**
 * Both directions between one stream and this process's stdin and stdout
 */
class Pipe {
  private readonly stream: RDPStream
  private readonly stdin: Readable
  private readonly output: Output
  private readonly progress: Progress
  private inputEnded = false

  constructor (stream: RDPStream, stdin: Readable, output: Output, progress: Progress) {
    this.stream = stream
    this.stdin = stdin
    this.output = output
    this.progress = progress
  }

  /**
   * Resolves when both have ended, with whether ours ended first
   */
  async run (): Promise<boolean> {
    const sending = this.stream.sink(this.input())
    const receiving = this.receive()

    // a broken stream still gives up what had arrived, so wait for that before failing
    const [oursFirst] = await Promise.all([receiving, sending.catch(async (error: unknown) => {
      await receiving
      throw error
    })])

    return oursFirst
  }

  endInput (): void {
    this.inputEnded = true
    this.stdin.destroy()
  }

  private async * input (): AsyncGenerator<Uint8Array> {
    try {
      for await (const chunk of this.stdin as AsyncIterable<Buffer>) {
        this.progress.sent += chunk.length
        yield chunk
      }
    } catch (error) {
      if (!this.inputEnded) {
        throw new Error(`cannot read stdin: ${asError(error).message}`)
      }
    }

    this.inputEnded = true
  }

  private async receive (): Promise<boolean> {
    const terminal = process.stdout.isTTY ? new StringDecoder() : undefined

    for await (const bytes of batches(this.stream)) {
      this.progress.received += bytes.length

      if (terminal != null) {
        this.progress.stop()
      }

      await this.output.write(terminal == null ? bytes : escapeLines(terminal.write(bytes)))
    }

    const oursFirst = this.inputEnded

    if (process.stdin.isTTY && !oursFirst) {
      this.handleEndAtKeyboard()
    }

    return oursFirst
  }

  /**
   * Someone who is saving a file has nothing to type, but someone who reads along may want to answer
   */
  private handleEndAtKeyboard (): void {
    if (process.stdout.isTTY) {
      this.output.note({ event: 'end' }, 'the peer has finished; Ctrl-D ends your side')
    } else {
      this.endInput()
    }
  }
}

/**
 * Resolves once stdout has all that the peer wrote, and the peer has all of stdin
 */
export async function pipe (node: TesserasNode, { peer, stream, size }: FarEnd, stdin: Readable, { output, signal }: Pick<Call, 'output' | 'signal'>): Promise<void> {
  const endpoint = endpointOf(node.services)
  const progress = new Progress({ clock: endpoint.clock, terminal: process.stderr, sizes: { sent: sizeOfStdin(), received: size }, path: () => node.services.udpEndpoint.getPath(peer)?.type })
  const both = new Pipe(stream, stdin, output, progress)
  let oursFirst: boolean

  if (process.stderr.isTTY && !output.json) {
    progress.start()
  }

  try {
    oursFirst = await raceSignal(both.run(), signal)
    progress.finish()
  } catch (error) {
    stream.abort(asError(error))

    // here a reader that leaves is a failure, since the peer's bytes are lost
    throw error instanceof OutputClosedError ? new Error(`cannot write to stdout: ${error.message}`) : error
  } finally {
    progress.stop()
    both.endInput()
  }

  const rtt = node.services.udpEndpoint.getPath(peer)?.rtt

  // nothing confirms our last acknowledgement, so stay to repeat it, or its loss would fail the peer
  if (oursFirst && rtt != null) {
    await sleep(endpoint.clock, Math.min(LINGER.least + LINGER.roundTrips * rtt, LINGER.most), signal).catch(() => {})
  }
}
