import { tesseras } from '../../src/index.ts'
import { startServices } from '../../src/testing/index.ts'

export const PROTOCOLS = ['pcp', 'nat-pmp', 'upnp']
export const GATEWAY = '192.168.1.1'

/**
 * Starts a node with `portMapping` on a simulated host, and waits until it is ready.
 * `network` replaces calls of the host's, given those, and `warnings` has all from the first.
 */
export async function addMapped (world, host, { network = () => ({}), services = {}, ...init } = {}): Promise<any> {
  const own = host.platform.network
  const platform = { ...host.platform, network: Object.assign(Object.create(own), network(own)) }
  const bootstrap = world.servers.slice(0, 1).map(({ address }) => address)
  const warnings = []
  const listener = ({ udpEndpoint }): object => udpEndpoint.addEventListener('warning', ({ detail }) => warnings.push(detail)) ?? {}
  const node = await world.run(startServices(host, { ...tesseras({ platform, bootstrap, portMapping: true, ...init }), listener }, services))

  await world.run(node.services.portMapper.ready())
  await world.run(node.services.dtun.ready())

  return Object.assign(node, node.services, { warnings, status: () => node.services.portMapper.getStatus() })
}

export function addHome (world, portMapping: unknown = true, kind = 'symmetric'): any {
  return world.network.addNat({ kind, portMapping }).addHost()
}

export function mappedPorts ({ nat }): string[] {
  return nat.mappedPorts.map(({ outsidePort, inside, protocol }) => `${protocol} ${outsidePort}>${inside.host}:${inside.port}`)
}

/**
 * Where a node's table has another
 */
export function addressesAt (node, { peerId }): string[] {
  return node.nodeGraph.getContact(peerId)?.addresses.map(({ address }) => address.toString()) ?? []
}
