import { expect } from 'aegir/chai'
import { encode } from '../../src/wire/codec.ts'
import { ProxyForward, ProxyRegister } from '../../src/wire/messages/proxy.ts'
import { ProxyGet, ProxyStore } from '../../src/wire/messages/records.ts'
import { addEndpoint, connect } from '../endpoint/helpers.ts'
import { SECOND, World } from '../helpers/network.ts'
import { bytes, keyId, sign } from '../kademlia/helpers.ts'

describe('the limits on what a proxy does for others', () => {
  let world, proxy, asker, line

  beforeEach(async () => {
    world = await World.create(1, { servers: 3 })
    ;[proxy] = world.servers
    await world.run(proxy.kademlia.put('k', 'v'))
    asker = await addEndpoint(world.network, { serve: false })
    line = await connect(world.network, asker, { id: proxy.id, contact: { address: { host: proxy.host.ip, port: proxy.port } } })
  })

  async function ask (exchange, body = {}): Promise<any> {
    return (await world.run(asker.rpc.request(exchange, line, body))).body
  }

  /**
   * Sends this many gets in a second, and tells how many of them the proxy made
   */
  async function served (count): Promise<number> {
    const replies: Array<Promise<any>> = []

    while (replies.length < count) {
      replies.push(asker.rpc.request(ProxyGet, line, { keyId: keyId('k'), quorum: 1 }))
      await world.advance(SECOND / count)
    }

    return (await world.run(Promise.all(replies))).filter(({ body }) => body.records.length > 0).length
  }

  it('make gets for nobody but a client', async () => {
    expect(await served(1)).to.equal(0)
    await ask(ProxyRegister)
    expect(await served(1)).to.equal(1)
  })

  it('make 50 gets a second for a client, after a burst of 100', async () => {
    await ask(ProxyRegister)

    expect(await served(200)).to.be.closeTo(150, 5)
    expect(await served(200)).to.be.closeTo(50, 5)
  })

  it('relay at once no more than a quarter of a client\'s 12.5 MB a second', async () => {
    const peer = world.servers[1]
    const frame = encode(ProxyForward.body, { to: peer.id, packet: new Uint8Array(1000) })
    await world.run(peer.udpEndpoint.ping(proxy.peerId))
    await ask(ProxyRegister)

    for (let index = 0; index < 3200; index++) {
      line.send(ProxyForward.code, [frame])
    }

    await world.advance(SECOND)

    expect(proxy.udpEndpoint.getStats().relayed).to.include({ bytes: 12_500_000 / 4, throttled: 75 })
  })

  it('pass on no forged record, for which the holders would blame the proxy', async () => {
    const genuine = sign({ endpoint: asker }, 'other', 'true')
    await ask(ProxyRegister)

    expect(await ask(ProxyStore, { ...genuine, body: { ...genuine.body, value: bytes('false') } })).to.include({ replicas: 0 })
    expect(world.servers.map(({ udpEndpoint }) => udpEndpoint.getStats().misbehaviour.offences)).to.deep.equal([1, 0, 0])
    expect((await ask(ProxyStore, genuine)).replicas).to.be.above(0)
  })
})
