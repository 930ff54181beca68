import { readFileSync } from 'node:fs'
import { setImmediate as settle } from 'node:timers/promises'
import { defaultLogger } from '@libp2p/logger'
import { AbstractMessageStream } from '@libp2p/utils'
import { yamux } from '@libp2p/yamux'
import { expect } from 'aegir/chai'
import type { SendResult } from '@libp2p/utils'

/**
 * The least that can extend the stock class: it hands what it sends to `peer`
 */
class Pipe extends AbstractMessageStream {
  peer?: Pipe
  hasRoom = true
  resets = 0
  readonly sent: Uint8Array[] = []

  constructor (direction: 'inbound' | 'outbound' = 'outbound') {
    super({ log: defaultLogger().forComponent('test'), direction })
  }

  sendData (data): SendResult {
    const bytes = data.slice()
    this.sent.push(bytes)
    queueMicrotask(() => this.peer?.onData(bytes))

    return { sentBytes: bytes.length, canSendMore: this.hasRoom }
  }

  sendReset (): void { this.resets++ }
  sendPause (): void {}
  sendResume (): void {}
  async close (): Promise<void> {}
}

/**
 * Replaces a member as we do, and returns the arguments of each call
 */
function watch (object, member: string): any[][] {
  const [calls, original] = [[], object[member].bind(object)]

  object[member] = (...args) => {
    calls.push(args)

    return original(...args)
  }

  return calls
}

describe('what we rely on inside other packages', () => {
  it('comes under ranges that admit only patch releases', () => {
    const { dependencies } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))

    expect(dependencies['@libp2p/yamux']).to.match(/^~?\d/)
    expect(dependencies['@libp2p/utils']).to.match(/^~?\d/)
  })

  describe('@libp2p/yamux, for src/transport', () => {
    let near, far, muxer, remote

    beforeEach(async () => {
      [near, far] = [new Pipe('outbound'), new Pipe('inbound')]
      near.peer = far
      far.peer = near
      muxer = yamux()().createStreamMuxer(near)
      remote = yamux()().createStreamMuxer(far)
      await settle()
    })

    afterEach(() => { [near, far].forEach(pipe => pipe.abort(new Error('done'))) })

    it('sends something as soon as it has accepted a connection', async () => {
      const silent = new Pipe('inbound')
      yamux()().createStreamMuxer(silent)
      await settle()
      silent.abort(new Error('done'))

      expect(silent.sent).to.not.be.empty()
    })

    it('makes each of our streams in onCreateStream, and returns it with no promise', async () => {
      const onCreateStream = muxer.onCreateStream.bind(muxer)
      let made
      muxer.onCreateStream = options => (made = onCreateStream(options))

      expect(await muxer.createStream()).to.equal(made)
    })

    it('passes each of the peer\'s streams through onRemoteStream', async () => {
      const calls = watch(muxer, 'onRemoteStream')
      await remote.createStream()
      await settle()

      expect(calls.flat()).to.have.lengthOf(1).and.have.members(muxer.streams)
    })

    it('writes through sendData, in pieces of maxMessageSize, which it may assign', async () => {
      const stream = await muxer.createStream()
      const calls = watch(stream, 'sendData')
      Object.defineProperty(stream, 'maxMessageSize', { get: () => 10, set: () => {} })
      await settle()
      stream.send(new Uint8Array(25))

      expect(calls).to.have.lengthOf(3)
    })

    it('keeps what sendData turns down, and offers it again after a drain event', async () => {
      const stream = await muxer.createStream()
      stream.sendData = () => ({ sentBytes: 0, canSendMore: false })
      stream.send(new Uint8Array(25))
      expect(stream).to.include({ writeBufferLength: 25, writableNeedsDrain: true })

      delete stream.sendData
      stream.safeDispatchEvent('drain')
      await settle()
      expect(remote.streams[0].readBufferLength).to.equal(25)
    })

    it('stops and wakes other streams only by onMuxerNeedsDrain and onMuxerDrain', async () => {
      const [busy, other] = [await muxer.createStream(), await muxer.createStream()]
      const seen = []
      await settle()
      other.onMuxerNeedsDrain = () => seen.push('stop')
      other.onMuxerDrain = () => seen.push('wake')
      other.addEventListener('drain', () => seen.push('drain event'))

      near.hasRoom = false
      busy.send(Uint8Array.of(1))
      expect(other.writableNeedsDrain).to.be.false()

      near.safeDispatchEvent('drain')
      expect(seen).to.deep.equal(['stop', 'wake'])
    })

    it('gives a stream one drain listener of its own', async () => {
      expect((await muxer.createStream()).listenerCount('drain')).to.equal(1)
    })

    it('hangs up by calling close on every stream, even one that is closing', async () => {
      const stream = await muxer.createStream()
      stream.writeStatus = 'closing'
      const calls = watch(stream, 'close')
      await muxer.close()

      expect(calls).to.have.lengthOf(1)
    })

    Object.entries({ 'the peer\'s goodbye': async () => remote.close(), 'the connection\'s close': async () => near.onTransportClosed() }).forEach(([what, end]) => {
      it(`ends streams at ${what} only by the muxer's onTransportClosed`, async () => {
        const stream = await muxer.createStream()
        const onTransportClosed = muxer.onTransportClosed.bind(muxer)
        let status

        muxer.onTransportClosed = () => {
          status ??= stream.status
          onTransportClosed()
        }

        await settle()
        await end()
        await settle()

        expect([status, stream.status]).to.deep.equal(['open', 'closed'])
      })
    })
  })

  describe('AbstractMessageStream of @libp2p/utils, for src/rdp/stream.ts', () => {
    let pipe

    beforeEach(() => { pipe = new Pipe() })

    it('holds unread bytes in readBuffer while nobody listens or it is paused', () => {
      pipe.readBuffer.appendAll([Uint8Array.of(1), Uint8Array.of(2)])
      pipe.dispatchReadBuffer()
      pipe.pause()
      pipe.addEventListener('message', () => {})
      pipe.dispatchReadBuffer()

      expect(pipe.readBufferLength).to.equal(2)
      expect([...pipe.readBuffer]).to.deep.equal([Uint8Array.of(1), Uint8Array.of(2)])
    })

    it('hands them out by dispatchReadBuffer, for a new listener and on resume', async () => {
      const calls = watch(pipe, 'dispatchReadBuffer')
      pipe.readBuffer.append(Uint8Array.of(1))
      pipe.addEventListener('message', () => {})
      await settle()
      pipe.pause()
      pipe.readBuffer.append(Uint8Array.of(2))
      pipe.resume()

      expect([calls.length, pipe.readBufferLength]).to.deep.equal([2, 0])
    })

    it('ends its readable side only when dispatchReadBuffer finds readBuffer empty', () => {
      pipe.readBuffer.append(Uint8Array.of(1))
      pipe.onRemoteCloseWrite()
      pipe.onTransportClosed()
      expect(pipe).to.include({ readableEnded: false, readBufferLength: 1 })

      pipe.readBuffer.consume(1)
      pipe.dispatchReadBuffer()
      expect(pipe).to.include({ readableEnded: true, readStatus: 'closed' })
    })

    it('holds all unsent bytes in writeBuffer, and sends none that were taken from it', async () => {
      pipe.hasRoom = false
      pipe.send(Uint8Array.of(1))
      pipe.send(Uint8Array.of(2))
      expect([...pipe.writeBuffer]).to.deep.equal([Uint8Array.of(2)])

      pipe.writeBuffer.consume(1)
      pipe.safeDispatchEvent('drain')
      await settle()
      expect(pipe.sent).to.have.lengthOf(1)
    })

    it('empties readBuffer, calls sendReset and reports the error before abort returns', () => {
      const [error, reported] = [new Error('enough'), []]
      pipe.addEventListener('close', event => reported.push(event.error))
      pipe.readBuffer.append(Uint8Array.of(1))
      pipe.abort(error)

      expect(pipe).to.include({ readBufferLength: 0, resets: 1, remoteWriteStatus: 'closed' })
      expect(reported).to.deep.equal([error])
    })
  })
})
