import { expect } from 'aegir/chai'
import { HOUR, MINUTE, SECOND, World, pathOf } from '../helpers/network.ts'

const MB = 1_000_000
const UPLINK = { bandwidth: 20_000_000 }

async function pair (seed, a, b): Promise<any[]> {
  const world = await World.create(seed)

  return [world, await world.add({ nat: a, link: UPLINK }), await world.add({ nat: b, link: UPLINK })]
}

describe('a path that changes under a stream', () => {
  for (const mover of ['sender', 'receiver']) {
    it(`the ${mover}'s outside address and NAT kind change during a 20 MB transfer`, async () => {
      const [world, sender, receiver] = await pair(1, 'port-restricted', 'port-restricted')
      const moving = mover === 'sender' ? sender : receiver
      const transfer = world.transfer(sender, receiver, 20 * MB)
      await world.until(() => transfer.received > 5 * MB, MINUTE)
      await world.run(world.holdStream(sender, receiver))

      moving.host.nat.set('symmetric')
      moving.host.nat.renumber()

      expect(await world.run(transfer.done)).to.equal(true)
      await world.until(() => pathOf(sender, receiver) === 'direct' && pathOf(receiver, sender) === 'direct', 30 * SECOND)
      expect(moving.natDetector.state).to.equal('symmetric')
      expect(await world.echo(await world.add({ nat: 'port-restricted' }), moving)).to.equal('hello')
    })
  }

  it('falls back to the relay when the direct path dies, and returns when it is back', async () => {
    const [world, a, b] = await pair(2, 'port-restricted', 'port-restricted')
    const transfer = world.transfer(a, b, 10 * MB, 500)
    await world.until(() => transfer.received > 9 * MB, 2 * MINUTE)
    await world.run(world.holdStream(a, b))
    expect(pathOf(a, b)).to.equal('direct')

    const heal = world.network.partition([a.host.nat], [b.host.nat])
    await world.until(() => pathOf(a, b) === 'relayed', 5 * SECOND)
    expect(await world.run(transfer.done)).to.equal(true)

    heal()
    await world.until(() => pathOf(a, b) === 'direct' && pathOf(b, a) === 'direct', MINUTE)
  })

  it('follows a NAT that rebinds, without asking anyone', async () => {
    const [world, client, server] = await pair(3, 'symmetric', 'public')
    const transfer = world.transfer(client, server, 5 * MB)
    await world.until(() => transfer.received > MB, MINUTE)
    const before = String(server.udpEndpoint.getPath(client.peerId).address)

    world.servers.forEach(({ host }) => { host.kill() })
    client.host.nat.forget()

    expect(await world.run(transfer.done)).to.equal(true)
    expect(String(server.udpEndpoint.getPath(client.peerId).address)).not.to.equal(before)
  })

  it('resumes a stream after a short suspend on another network', async () => {
    const [world, laptop, peer] = await pair(4, 'port-restricted', 'symmetric')
    const transfer = world.transfer(peer, laptop, 10 * MB)
    await world.until(() => transfer.received > 2 * MB, MINUTE)

    laptop.host.suspend()
    await world.advance(10 * SECOND)
    laptop.host.moveTo(world.network.addNat('port-changing'))
    laptop.host.resume()

    expect(await world.run(transfer.done)).to.equal(true)
  })

  it('is reachable again within 30 s of waking from a long suspend', async () => {
    const [world, laptop, peer] = await pair(5, 'port-restricted', 'symmetric')
    await world.advance(5 * SECOND)
    laptop.host.suspend()
    await world.advance(HOUR)
    laptop.host.resume()
    await world.advance(30 * SECOND)

    expect(await world.echo(peer, laptop)).to.equal('hello')
  })

  it('reaches a peer that has crashed and come back elsewhere with the same key', async () => {
    const [world, a, b] = await pair(6, 'port-restricted', 'port-restricted')
    await world.echo(a, b)
    b.host.kill()

    const reborn = await world.add({ nat: 'symmetric' }, {}, { privateKey: b.privateKey })

    expect(await world.echo(a, reborn)).to.equal('hello')
  })
})
