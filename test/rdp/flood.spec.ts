import { expect } from 'aegir/chai'
import { udpEndpoint } from '../../src/endpoint/index.ts'
import { createNetwork, startServices } from '../../src/testing/index.ts'
import { encode } from '../../src/wire/codec.ts'
import { toNodeId } from '../../src/wire/id.ts'
import { Rdp, SYN } from '../../src/wire/messages/rdp.ts'
import { PORT, flood, join, readAll, startNode, twoNodes, twoStreams } from './nodes.ts'
import type { Endpoint } from '../../src/endpoint/internal.ts'

describe('rdp under a flood', () => {
  it('holds bounded state for SYNs and garbage, keeps its streams running, and takes new ones', async () => {
    const { network, a, b, near, far } = await twoStreams({ crypto: 'modelled', link: { bandwidth: 8e6 } })
    const flow = flood(near, far)
    const gauges = (): Record<string, number> => b.services.udpEndpoint.getStats().rdp
    let accepted = 0

    await b.services.rdp.listen(PORT, () => accepted++)

    for (let i = 0; i < 4; i++) {
      const host = network.addHost()
      const node = await network.run(startServices(host, { udpEndpoint: udpEndpoint({ platform: host.platform }) }))
      const { channels } = node.services.udpEndpoint as unknown as Endpoint
      const channel = await network.run(channels.connect(toNodeId(b.peerId), { hints: [{ host: b.host.ip, port: b.port }] }))

      for (let sourcePort = 1; sourcePort <= 600; sourcePort++) {
        channel.send(Rdp.code, [encode(Rdp.body, { flags: SYN, sourcePort, destinationPort: PORT, sequence: 1, ack: 0, credit: 0, ranges: [], data: Uint8Array.of(1, 0, 4, 0) })])
        channel.send(Rdp.code, [network.random.bytes(sourcePort % 40)])
        await network.advance(sourcePort % 10 === 0 ? 2 : 0)
      }
    }

    const before = flow.received
    await network.advance(1000)

    // the first two peers fill the table, and the others get one each
    expect(gauges().halfOpen).to.equal(512 + 2)
    expect(flow.received - before).to.be.above(800_000)
    expect((await network.run(join(a, b, PORT + 1)))[0].status).to.equal('open')

    near.abort(new Error('enough'))
    await network.advance(31_000)
    expect(gauges()).to.include({ halfOpen: 0, streams: 1 })
    expect(accepted).to.equal(0)
  })

  it('makes a crowd of honest callers wait, and resets none', async () => {
    const { network, a, b } = await twoNodes({ crypto: 'modelled' }, { maxStreamsPerPeer: 1000 })

    await b.services.rdp.listen(PORT, async stream => stream.sink(stream))

    const echoes = await network.run(Promise.all(Array.from({ length: 700 }, async (_, i) => {
      const stream = await a.services.rdp.connect(b.peerId, PORT, { addresses: [b.address] })
      await stream.sink([Buffer.from(String(i))])

      return Number(await readAll(stream))
    })))

    expect(echoes).to.deep.equal(echoes.map((_, i) => i))
    expect(b.services.udpEndpoint.getStats().rdp_streams.deferred).to.be.above(0)
  })

  it('resets no stream when 5 peers open 200 each, though they are slow to finish their handshakes', async () => {
    const network = createNetwork({ crypto: 'modelled', link: { delay: 25 } })
    const [server, ...callers] = await network.run(Promise.all(Array.from({ length: 6 }, async () => startNode(network.addHost()))))

    await network.run(Promise.all(callers.map(async (caller, i) => join(caller, server, 1 + i))))
    await server.services.rdp.listen(PORT, async stream => stream.sink(stream))

    const echoes = Promise.all(callers.flatMap(caller => Array.from({ length: 200 }, async () => {
      const stream = await caller.services.rdp.connect(server.peerId, PORT)
      await stream.sink([Uint8Array.of(1)])

      return readAll(stream)
    })))

    await network.advance(30)
    callers.slice(0, 3).forEach(({ host }) => { host.link.cut() })
    await network.advance(2000)
    callers.forEach(({ host }) => { host.link.restore() })

    expect(Buffer.concat(await network.run(echoes))).to.have.lengthOf(1000)
    expect(server.services.udpEndpoint.getStats().rdp_streams).to.include({ evicted: 0, failed: 0 })
  })

  it('gives the place of a caller that has been silent for 10 s to a newcomer', async () => {
    const { network, a, b } = await twoStreams({ crypto: 'modelled' }, { maxStreamsPerPeer: 1000 })
    const newcomer = await network.run(startNode(network.addHost()))

    await b.services.rdp.listen(PORT, () => {})
    void Promise.allSettled(Array.from({ length: 512 }, async () => a.services.rdp.connect(b.peerId, PORT)))
    await network.advance(15)
    a.host.kill()
    await network.advance(10_000)
    await network.run(newcomer.services.rdp.connect(b.peerId, PORT, { addresses: [b.address] }))

    expect(b.services.udpEndpoint.getStats().rdp_streams).to.include({ evicted: 1, deferred: 0 })
  })
})
