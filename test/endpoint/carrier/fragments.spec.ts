import { expect } from 'aegir/chai'
import { MINUTE, World } from '../../helpers/network.ts'

describe('a node whose sockets cannot forbid IP fragments', () => {
  for (const family of [4, 6]) {
    for (const icmp of [true, false]) {
      it(`makes none at any IPv${family} hop from 1,280 up, ${icmp ? 'with' : 'without'} ICMP`, async () => {
        for (const mtu of [1280, 1400, 1492]) {
          const world = await World.create(1, { servers: 1, host: { families: [family] } })
          const sender = await world.add({ families: [family], narrowHop: { mtu, icmp } })
          const [server] = world.servers

          // another program may have taught the kernel the path's MTU already
          sender.host.openSocket().send(new Uint8Array(1450 + (family === 4 ? 22 : 2)), { host: server.host.ip, port: 9 })

          expect(await world.run(world.transfer(sender, server, 300_000).done)).to.equal(true)
          expect(sender.host.fragmented, `at ${mtu}`).to.equal(0)
        }
      })
    }
  }

  it('fills the MTU of its own link toward a neighbour, and follows it down', async () => {
    const world = await World.create(2, { servers: 2 })
    const home = world.network.addNat()
    const [a, b] = [await world.add(home.addHost({ narrowHop: {}, link: { fragment: true } })), await world.add(home.addHost())]
    let largest = 0
    world.network.tap(({ size }) => { largest = Math.max(largest, size) })

    const transfer = world.transfer(a, b, 5_000_000, 1_000)
    await world.advance(5_000)
    expect(largest).to.equal(1500)

    a.host.link.set({ mtu: 1400 })
    await world.advance(MINUTE)
    largest = 0

    expect(await world.run(transfer.done)).to.equal(true)
    expect(largest).to.equal(1400)
  })
})
