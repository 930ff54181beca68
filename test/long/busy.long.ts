import { expect } from 'aegir/chai'
import { BusyWorld } from '../dtun/busy.ts'
import { addEndpoint } from '../endpoint/helpers.ts'
import { MINUTE, SECOND } from '../helpers/network.ts'

const CLIENTS = Number(process.env.CLIENTS ?? 10_000)
const SAMPLE = 50

describe(`a busy public node with ${CLIENTS} clients`, function () {
  this.timeout(60 * MINUTE)

  /**
   * What the server sends and receives for each client in a minute
   */
  async function upkeep (world, duration): Promise<number> {
    const count = (): number => {
      const { sent, received } = world.server.udpEndpoint.getStats().packets

      return sent + received
    }
    const before = count()
    await world.advance(duration)

    return (count() - before) / CLIENTS / (duration / MINUTE)
  }

  it('holds them behind NATs with Linux\'s time-out, and takes them back within a minute of a crash and of a stop', async () => {
    const world = await BusyWorld.create(1)
    const reachable = async (): Promise<void> => { expect(await world.echoes(SAMPLE)).to.deep.equal(Array(SAMPLE).fill('hello')) }

    await world.addClients(CLIENTS / 2, { perNat: CLIENTS / 10, timeout: 2 * MINUTE })
    await world.addClients(CLIENTS / 2, { timeout: 2 * MINUTE })
    await world.untilHeld()
    await world.advance(5 * SECOND)
    const fresh = await upkeep(world, 16 * SECOND)
    await world.advance(6 * MINUTE)
    const settled = await upkeep(world, 4 * MINUTE)

    console.log(`      packets for a client a minute: ${fresh.toFixed(1)} at first, ${settled.toFixed(1)} once settled`) // eslint-disable-line no-console
    expect(new Set(world.clients.map(client => client.udpEndpoint.getStats().keep_alive.ipv4Interval))).to.deep.equal(new Set([110_000]))
    expect(world.held).to.deep.equal([CLIENTS, CLIENTS])
    await reachable()

    for (const how of ['crash', 'stop'] as const) {
      await world.restart(how)
      console.log(`      back ${await world.untilHeld()} ms after a ${how}`) // eslint-disable-line no-console
      await world.advance(2 * SECOND)
      await reachable()
    }
  })

  it('takes them back through a socket that cannot read all that they send, however long it was away', async () => {
    // a twentieth of the clients, and of the megabyte of requests and handshakes that one core gets through in a second
    const world = await BusyWorld.create(1, { host: { receiveBuffer: { size: 12_500, readInterval: 250 } } })

    while (world.clients.length < 500) {
      await world.addClients(5)
      await world.advance(600)
    }

    for (const outage of [5 * SECOND, 30 * SECOND, 150 * SECOND]) {
      for (const how of ['crash', 'stop'] as const) {
        await world.advance(MINUTE)
        await world.restart(how, outage)
        console.log(`      back ${await world.untilHeld()} ms after a ${how} of ${outage} ms`) // eslint-disable-line no-console
      }
    }
  })

  it('finishes 2,000 handshakes that all come at once', async () => {
    const { network, server } = await BusyWorld.create(3)
    const peers = await network.run(Promise.all(Array.from({ length: 2_000 }, async () => addEndpoint(network, { serve: false }))))

    await network.run(Promise.all(peers.map(async ({ channels }) => channels.connect(server.id, { hints: [{ host: server.host.ip, port: server.port }] }))))
    await network.advance(100)

    expect(server.udpEndpoint.getStats().endpoint.channels).to.equal(2_000)
  })

  it('gives one address 1,024 of each lease, and others theirs', async () => {
    const world = await BusyWorld.create(2)

    await world.addClients(1_030, { perNat: 1_030 })
    await world.addClients(1)
    await world.advance(30 * SECOND)

    expect(world.held).to.deep.equal([1_025, 1_025])
  })
})
