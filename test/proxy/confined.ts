import { SECOND, World } from '../helpers/network.ts'

export const WEB = { web: { listen: ['0.0.0.0:443'] } }

/**
 * `webServers` of the servers have a web port, the first among them
 */
export async function createWorld (seed, { servers = 5, webServers = 1 } = {}): Promise<World> {
  const world = new World(seed)

  for (let i = 0; i < servers; i++) {
    world.servers.push(await world.add({}, i < webServers ? WEB : {}))
  }

  await world.advance(5 * SECOND)

  return world
}

/**
 * Drops the host's UDP, but for what `spares`, until the returned function is called
 */
export function blockUdp (world, host, spares = (_to) => false): () => void {
  return world.network.filter(({ sender, to }) => sender === host ? spares(to) : !host.ips.includes(to.host) || spares({ host: sender.ip, port: 4000 }))
}

export async function addWithoutUdp (world, init = {}, where = { nat: 'port-restricted' }): Promise<any> {
  const host = world.network.addHost(where)
  const free = blockUdp(world, host)

  return Object.assign(await world.add(host, init), { free })
}

export const textsOf = (entries): string[] => entries.map(({ value }) => Buffer.from(value).toString())
export const proxiesOf = (node): string[] => node.natProxy.getStatus().proxies.map(({ id }) => String(id))
