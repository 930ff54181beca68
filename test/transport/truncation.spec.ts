import { expect } from 'aegir/chai'
import { sleep } from '../../src/base/index.ts'
import { failure, readAll } from '../rdp/nodes.ts'
import { Stacks } from './stacks.ts'

const MIB = 2 ** 20

describe('a libp2p stream whose connection is closed', () => {
  let stacks: Stacks, writer, reader, near, far

  beforeEach(async () => {
    stacks = new Stacks()
    writer = await stacks.add()
    reader = await stacks.add();
    [near, far] = await stacks.openStream(writer, reader)
  })

  afterEach(async () => { await stacks.stop() })

  Object.entries({ 'hangs up': async () => writer.hangUp(reader.peerId), stops: async () => writer.stop() }).forEach(([how, hangUp]) => {
    it(`arrives whole if the writer ${how} during close()`, async () => {
      near.send(new Uint8Array(MIB))

      const [received] = await stacks.run(Promise.all([readAll(far), near.close(), hangUp()]))

      expect(received).to.have.lengthOf(MIB)
    })

    it(`arrives whole at a reader that pauses, if the writer ${how} after close()`, async () => {
      let received = 0

      async function readSlowly (): Promise<void> {
        for await (const chunk of far) {
          received += chunk.byteLength

          // libp2p refuses to pause a stream that has ended
          if (far.readStatus === 'readable') {
            far.pause()
            await sleep(stacks.network.clock, 1000)
            far.resume()
          }
        }
      }

      near.send(new Uint8Array(1000))
      const reading = readSlowly()
      await stacks.network.advance(200)
      near.send(new Uint8Array(100_000))
      await stacks.run(Promise.all([reading, near.close().then(hangUp)]))

      expect(received).to.equal(101_000)
    })

    it(`fails at both ends if the node ${how} while its writer waits for room`, async () => {
      const writing = (async () => {
        while (true) {
          if (!near.send(new Uint8Array(2 ** 16))) {
            await near.onDrain()
          }
        }
      })()
      const errors = await stacks.run(Promise.all([failure(readAll(far)), failure(writing), hangUp()]))

      expect(errors.slice(0, 2).map(({ name }) => name)).to.deep.equal(['StreamResetError', 'ConnectionClosedError'])
    })
  })

  it('fails at both ends, and leaves no connection, if the hang-up runs out of time during close()', async () => {
    const patience = new AbortController()
    stacks.network.clock.after(200, () => { patience.abort() })
    near.send(new Uint8Array(16 * MIB))

    await stacks.run(Promise.all([readAll(far), near.close(), writer.getConnections()[0].close({ signal: patience.signal })].map(failure)))

    expect([writer.getConnections(), reader.getConnections()]).to.deep.equal([[], []])
  })

  it('fails for a reader whose peer says goodbye without having ended it', async () => {
    // as version 0.1.0 does with a stream that is still closing
    near.close = async () => {}
    near.send(new Uint8Array(16 * MIB))

    const [error] = await stacks.run(Promise.all([failure(readAll(far)), writer.hangUp(reader.peerId)]))

    expect(error).to.have.property('name', 'RDPResetError')
  })

  Object.entries({
    'the reader hangs up': async () => reader.hangUp(writer.peerId),
    'the connection is aborted': async () => writer.getConnections()[0].abort(new Error('enough'))
  }).forEach(([how, cut]) => {
    it(`fails the writer's close() if ${how} with bytes unsent`, async () => {
      near.send(new Uint8Array(16 * MIB))

      const [error] = await stacks.run(Promise.all([failure(near.close()), cut()]))

      expect(error).to.be.an.instanceOf(Error)
    })
  })

  it('loses nothing to data that crosses the goodbye', async () => {
    const reading = readAll(far)
    far.send(new Uint8Array(1000))
    near.send(new Uint8Array(2000))
    writer.host.link.cut()
    const hangingUp = writer.hangUp(reader.peerId)
    await stacks.network.advance(10)
    writer.host.link.restore()

    const [received] = await stacks.run(Promise.all([reading, hangingUp]))

    expect(received).to.have.lengthOf(2000)
  })
})
