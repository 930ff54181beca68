import { expect } from 'aegir/chai'
import { pageClock } from '../../src/platform/browser/clock.ts'
import { pageNetwork } from '../../src/platform/browser/host.ts'
import { MINUTE, SECOND } from '../helpers/network.ts'
import { createWorld, textsOf } from '../proxy/confined.ts'

describe('a node with a page\'s network, in the simulator', () => {
  let world, page, changes, warnings, throttled

  before(() => {
    const events = new EventTarget()
    Object.assign(globalThis, { addEventListener: events.addEventListener.bind(events), dispatchEvent: events.dispatchEvent.bind(events) })
  })

  after(() => {
    delete globalThis.addEventListener
    delete globalThis.dispatchEvent
  })

  async function addPage (init): Promise<any> {
    const host = world.network.addHost({ nat: 'port-restricted' })
    const { clock } = host.platform
    const pageLike = {
      maxLateness: pageClock.maxLateness,
      now: () => clock.now(),
      date: () => clock.date(),
      defer: callback => clock.defer(callback),
      after: (delay, callback) => clock.after(throttled ? Math.ceil((clock.now() + delay + 1) / MINUTE) * MINUTE - clock.now() : delay, callback)
    }

    return world.add(host, { platform: { ...host.platform, clock: pageLike, network: pageNetwork }, ...init }, { listen: [] })
  }

  beforeEach(async () => {
    [changes, warnings, throttled] = [[], [], false]
    world = await createWorld(1, { servers: 3 })
    page = await addPage({ bootstrap: [world.servers[0].address] })
    expect(page.nodeManager.status).to.equal('online')
    page.udpEndpoint.addEventListener('network:change', ({ detail }) => changes.push(detail.cause))
    ;[page.udpEndpoint, page.dtun, page.kademlia].forEach(service => service.addEventListener('warning', ({ detail }) => warnings.push(detail.message)))
  })

  it('joins by HOST:PORT over wss, works both ways, and then idles with no warning', async () => {
    const home = await world.add({ nat: 'symmetric' })
    await world.run(page.kademlia.put('key', 'value'))

    expect(page.natProxy.getStatus()).to.include({ confined: true, carrier: 'wss' })
    expect(textsOf(await world.run(home.kademlia.get('key')))).to.deep.equal(['value'])
    expect([await world.echo(page, home), await world.echo(home, page)]).to.deep.equal(['hello', 'hello'])

    const before = page.udpEndpoint.getStats().web.sent
    await world.advance(10 * MINUTE)
    expect(page.udpEndpoint.getStats().web.sent - before).to.be.below(300)
    expect([...warnings, ...changes]).to.deep.equal([])
  })

  it('blames the web ports, not UDP, when none lets it in', async () => {
    const { nodeManager } = await addPage({ bootstrap: [world.servers[1].address] })

    expect((await world.failure(nodeManager.joined())).message).to.match(/^no web port let this node in: .*\/tcp\/443\/tls\/ws/)
  })

  it('is offline with no bootstrap address, since it cannot be a first node, and joins when given one', async () => {
    const { nodeManager } = await addPage({ bootstrap: [] })
    expect((await world.failure(nodeManager.joined())).message).to.include('give a web address as bootstrap')

    await world.run(nodeManager.join(world.servers[0].udpEndpoint.getWebAddresses()))
    expect(nodeManager.status).to.equal('online')
  })

  it('does not take throttled timers for a wake', async () => {
    throttled = true
    await world.advance(5 * MINUTE)

    expect(changes).to.deep.equal([])
  })

  it('takes going offline or online for a change of network', async () => {
    for (const name of ['offline', 'online']) {
      globalThis.dispatchEvent(new Event(name))
      await world.advance(2 * SECOND)
    }

    expect(changes).to.deep.equal(['addresses', 'addresses'])
  })
})
