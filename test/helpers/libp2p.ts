/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { createLibp2p } from 'libp2p'
import { tesseras, udp } from '../../src/index.ts'

/**
 * Whole libp2p nodes in a `World`, stopped after each test. libp2p's own timers stay on real time.
 */
export function libp2pNodes () {
  const running = []

  afterEach(async () => {
    for (const { world, node } of running.splice(0)) {
      await world.run(node.stop())
    }
  })

  return async (world, { host = world.network.addHost(), init = {}, listen = [], transports = [], services = {}, addresses = {}, ...options } = {}) => {
    const bootstrap = world.servers.slice(0, 1).map(({ address }) => address)
    const node = await world.run(createLibp2p({
      addresses: { listen: [...listen, '/ip4/0.0.0.0/udp/4000'], ...addresses },
      transports: [udp(), ...transports],
      connectionMonitor: { enabled: false },
      services: {
        ...tesseras({ platform: host.platform, bootstrap, contentRouting: true, ...init }),
        ...services,
        inside: ({ randomWalk, addressManager, events }) => ({ randomWalk, addressManager, events })
      },
      ...options
    }))

    running.push({ world, node })
    await world.run(node.services.dtun.ready())

    return Object.assign(node, { host }, node.services.inside)
  }
}

export async function all (source) {
  const items = []

  for await (const item of source) {
    items.push(item)
  }

  return items
}
