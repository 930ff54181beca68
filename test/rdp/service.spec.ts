import { lpStream, pipe as libp2pPipe } from '@libp2p/utils'
import { expect } from 'aegir/chai'
import { pipe } from 'it-pipe'
import { udpEndpoint } from '../../src/endpoint/index.ts'
import { rdp } from '../../src/rdp/index.ts'
import { startServices } from '../../src/testing/index.ts'
import { PORT, failure, flood, join, readAll, startNode, twoNodes, twoStreams } from './nodes.ts'
import type { RDPStream } from '../../src/rdp/interface.ts'

const text = (value: string): Uint8Array => new TextEncoder().encode(value)

describe('rdp', () => {
  it('connects in two round trips, names the caller, and half-closes', async () => {
    const { network, a, b } = await twoNodes()
    const start = network.now

    await b.services.rdp.listen(PORT, async (stream, from) => {
      await stream.sink([text(`${await readAll(stream)}, ${from}`)])
    })

    const stream = await network.run(a.services.rdp.connect(b.peerId.toString(), PORT, { addresses: [b.address] }))
    expect(network.now - start).to.be.closeTo(40, 0.1)

    stream.send(text('hello'))
    await network.run(stream.close())
    expect(String(await network.run(readAll(stream)))).to.equal(`hello, ${a.peerId}`)

    await network.advance(100)
    expect(stream.status).to.equal('closed')
    expect([a.services.rdp.status(), b.services.rdp.status()]).to.deep.equal([[], []])
  })

  it('lists its streams with their state and path', async () => {
    const { network, a, b, near } = await twoStreams()

    await network.run(near.close())
    const [status] = b.services.rdp.status()

    expect(status).to.include({ localPort: PORT, direction: 'inbound', state: 'close-wait-passive', path: 'direct' })
    expect(status.peer.equals(a.peerId)).to.be.true()
    expect(status.address.toString()).to.equal(`/ip4/${a.host.ip}/udp/${a.port}`)
    expect(status.rtt).to.be.closeTo(20, 1)
  })

  it('works with it-pipe as source, sink and duplex, and with libp2p\'s helpers', async () => {
    const { network, a, b } = await twoNodes({ link: { loss: 0.05 } })
    const data = Buffer.from(network.random.bytes(700_000))
    const connect = async (): Promise<RDPStream> => a.services.rdp.connect(b.peerId, PORT, { addresses: [b.address] })

    await b.services.rdp.listen(PORT, async stream => pipe(stream, stream))
    await network.run(async () => {
      expect(data.equals(await pipe([data], await connect(), readAll))).to.be.true()
      expect(data.equals(await libp2pPipe([data], await connect(), readAll))).to.be.true()

      const messages = lpStream(await connect())
      await messages.write(text('one'))
      expect((await messages.read()).subarray()).to.equalBytes(text('one'))
    })
  })

  it('leaves the rest for the next reader when one stops, or puts bytes back', async () => {
    const { network, near, far } = await twoStreams()
    const data = network.random.bytes(5000)

    await network.run(near.sink([data]))

    const iterator = far.source
    const { value } = await iterator.next()
    await iterator.return(undefined)
    far.unshift(value)

    expect(value.constructor).to.equal(Uint8Array)
    expect(await readAll(far)).to.equalBytes(Buffer.from(data))
  })

  for (const how of ['stops iterating', 'is paused']) {
    it(`a reader that ${how} for 40 s makes the writer wait, and loses nothing`, async () => {
      const { network, near, far } = await twoStreams({ crypto: 'modelled' }, { receiveWindow: 2 ** 19 })
      const chunks = Array.from({ length: 100 }, () => network.random.bytes(30_000))
      const received: Uint8Array[] = []
      let written = 0

      const writing = (async () => {
        for (const chunk of chunks) {
          written += chunk.length

          if (!near.send(chunk)) {
            await near.onDrain()
          }
        }

        await near.close()
      })()

      if (how === 'is paused') {
        far.addEventListener('message', ({ data }) => received.push(data.subarray()))
        far.pause()
      } else {
        received.push((await network.run(far.source.next())).value)
      }

      await network.advance(40_000)
      expect(far.readBufferLength).to.be.within(2 ** 17, 2 ** 19)
      expect(written).to.be.below(2 ** 20)

      if (how === 'is paused') {
        far.resume()
      } else {
        received.push(await network.run(readAll(far)))
      }

      await network.run(writing)
      expect(Buffer.concat(received).equals(Buffer.concat(chunks))).to.be.true()
    })
  }

  for (const code of ['ENETUNREACH', 'EINVAL', 'ENOBUFS']) {
    it(`resumes at full speed after sends fail with ${code} for 10 s`, async () => {
      const { network, a, near, far } = await twoStreams({ crypto: 'modelled', link: { bandwidth: 8e6 } })
      const flow = flood(near, far)

      await network.advance(500)
      a.host.failSends(code, 10_000)
      await network.advance(13_000)

      const before = flow.received
      await network.advance(1000)

      expect(flow.error).to.be.undefined()
      expect(flow.received - before).to.be.above(800_000)
    })
  }

  it('grows its packets to the path\'s MTU, and falls back when they start to vanish', async () => {
    const { network, near, far } = await twoStreams({ crypto: 'modelled', link: { bandwidth: 8e6 } })
    const flow = flood(near, far)
    let largest = 0

    network.trace((packet, fate) => { largest = fate === 'delivered' ? Math.max(largest, packet.size) : largest })
    await network.advance(1000)
    expect(largest).to.equal(1500)

    network.link.set({ mtu: 1300 })
    await network.advance(3000)
    const before = flow.received
    await network.advance(1000)

    expect(flow.received - before).to.be.above(800_000)
  })

  describe('closing', () => {
    it('keeps what a peer sent before it closed and vanished, however late we read', async () => {
      const { network, a, near, far } = await twoStreams({ link: { loss: 0.1 } })
      const data = Buffer.from(network.random.bytes(100_000))

      await network.run(near.sink([data]))
      a.host.kill()
      await network.advance(60_000)

      expect(far.status).to.equal('reset')
      expect(data.equals(await readAll(far))).to.be.true()
    })

    it('confirms a close whose last acknowledgement was lost', async () => {
      const { network, b, near, far } = await twoStreams()

      await network.run(far.close())
      const restore = network.filter(packet => packet.sender !== b.host)
      const closing = near.sink([text('last words')])
      await network.advance(15)
      expect(b.services.rdp.status()).to.be.empty()
      restore()

      await network.run(closing)
      expect(near.status).to.equal('closed')
    })

    it('lets a closing stream finish when the node stops, and resets the others at once', async () => {
      const { network, a, b, near, far } = await twoStreams()
      const [idle, idleFar] = await network.run(join(a, b))
      const start = network.now

      near.send(new Uint8Array(100_000))
      void near.close()
      const stopping = a.stop()

      expect(await network.run(failure(readAll(idleFar)))).to.have.property('name', 'RDPResetError')
      expect(network.now - start).to.be.below(15)
      expect(await failure(readAll(idle))).to.have.property('name', 'NotStartedError')

      await network.run(stopping)
      expect(await network.run(readAll(far))).to.have.lengthOf(100_000)
      expect(a.host.pendingTimers).to.equal(0)
    })

    it('stops within 1 s though the peer is silent, rejects what is pending, and starts again', async () => {
      const { network, a, b, near } = await twoStreams()

      b.host.link.cut()
      const pending = [failure(near.close()), failure(a.services.rdp.connect(b.peerId, PORT))]
      await network.advance(1)
      await network.run(a.stop(), { limit: 1000 })

      expect((await Promise.all(pending)).map(err => err.name)).to.deep.equal(['NotStartedError', 'NotStartedError'])
      expect(a.host.pendingTimers).to.equal(0)

      b.host.link.restore()
      await network.run(a.start())
      expect((await network.run(join(a, b)))[0].status).to.equal('open')
    })
  })

  describe('errors', () => {
    it('is refused where nobody listens, or no longer does', async () => {
      const { network, a, b } = await twoStreams()
      const err = await network.run(failure(a.services.rdp.connect(b.peerId, PORT)))

      expect(err.name).to.equal('RDPRefusedError')
      expect(err.message).to.include(`does not listen on RDP port ${PORT}`)
    })

    it('times out at a node that has no rdp service', async () => {
      const { network, a } = await twoNodes()
      const host = network.addHost()
      const deaf = await network.run(startServices(host, { udpEndpoint: udpEndpoint({ platform: host.platform }) }))

      expect(await network.run(failure(a.services.rdp.connect(deaf.peerId, PORT, { addresses: [deaf.address] })), { limit: 30_100 })).to.have.property('name', 'RDPTimeoutError')
    })

    it('names the step at which a peer was unreachable', async () => {
      const { network, a, b } = await twoNodes()

      expect(await network.run(failure(a.services.rdp.connect(b.peerId, PORT)))).to.include({ name: 'PeerUnreachableError', step: 'offline' })
    })

    it('is reset when the handler throws', async () => {
      const { network, a, b } = await twoNodes()

      await b.services.rdp.listen(PORT, () => { throw new Error('no') })
      const stream = await network.run(a.services.rdp.connect(b.peerId, PORT, { addresses: [b.address] }))

      expect(await network.run(failure(readAll(stream)))).to.have.property('name', 'RDPResetError')
      expect(() => stream.send(text('x'))).to.throw('reset the stream')
    })

    it('is broken, for reader and writer, within the give-up time of a peer vanishing', async () => {
      const { network, b, near, far } = await twoStreams()

      far.send(text('half a messa'))
      await network.advance(50)
      b.host.kill()

      const flow = flood(near)
      await network.advance(30_001)

      const reader = near.source
      expect((await reader.next()).value).to.equalBytes(text('half a messa'))
      expect(await failure(reader.next())).to.have.property('name', 'RDPBrokenError')
      expect(flow.error).to.have.property('name', 'RDPBrokenError')
    })

    it('is reset as soon as a restarted peer is heard from', async () => {
      const { network, a, b, near } = await twoStreams()

      b.host.kill()
      const reborn = await network.run(startNode(b.host, {}, b.privateKey))
      await network.run(join(reborn, a))

      expect(await network.run(failure(readAll(near)), { limit: 100 })).to.have.property('name', 'RDPResetError')
    })

    it('forgets a connect that is aborted', async () => {
      const { network, a, b } = await twoStreams()
      const controller = new AbortController()

      await b.services.rdp.listen(PORT, () => {})
      const connecting = failure(a.services.rdp.connect(b.peerId, PORT, { signal: controller.signal }))
      await network.advance(5)
      controller.abort()

      expect(await connecting).to.have.property('name', 'AbortError')
      await network.advance(50)
      expect([a.services.rdp.status().length, b.services.rdp.status().length]).to.deep.equal([1, 1])
    })

    it('names the limit when either end has too many streams', async () => {
      const { network, a, b } = await twoStreams({}, { maxStreamsPerPeer: 1, maxStreams: 1 })
      const c = await network.run(startNode(network.addHost()))

      await b.services.rdp.listen(PORT, () => {})
      const local = await network.run(failure(a.services.rdp.connect(b.peerId, PORT)))
      const remote = await network.run(failure(c.services.rdp.connect(b.peerId, PORT, { addresses: [b.address] })))

      expect(local).to.include({ name: 'CapacityError', message: 'too many RDP streams: rdp.maxStreamsPerPeer is 1' })
      expect(remote.name).to.equal('RDPRefusedError')
      expect(remote.message).to.include('no room')
    })

    it('refuses bad ports, handlers, addresses and options by name', async () => {
      const { a, b } = await twoNodes()
      const service = a.services.rdp
      const handler = (): void => {}

      await service.listen(1, handler)
      await expect(service.listen(1, handler)).to.be.rejectedWith('RDP port 1 is already in use')
      await expect(service.listen(201, handler)).to.be.rejectedWith('100, 101, 200, 201, 202, 300')
      await expect(service.listen(2, undefined as any)).to.be.rejectedWith('must be a function')
      await expect(service.connect(b.peerId, 65_536)).to.be.rejectedWith('from 1 to 65535')
      await expect(service.connect(b.peerId, 1, { addresses: ['nonsense'] })).to.be.rejectedWith('addresses[0] must be')
      await expect(service.connect(b.peerId, 1, { addresses: [`${b.address}/p2p/${a.peerId}`] })).to.be.rejectedWith('the peer ID in an address')
      expect(() => rdp({ timeout: 0 })({} as any)).to.throw('rdp.timeout must be')
    })
  })
})
