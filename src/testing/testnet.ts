import { InvalidParametersError } from '@libp2p/interface'
import { checkOptions, integer, object, optional } from '../base/index.ts'
import { createNode } from '../node/create-node.ts'
import { createNetwork } from './network.ts'
import type { Host, HostInit } from './api/devices.ts'
import type { NetworkInit, SimulatedNetwork } from './api/network.ts'
import type { Rule } from '../base/index.ts'
import type { CreateNodeInit, TesserasNode } from '../node/create-node.ts'
import type { ServiceMap } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

export interface TestnetInit {
  /**
   * Runs the nodes on a simulated network, which can have NATs, instead of on loopback. Its time is real.
   *
   * @default false
   */
  simulated?: boolean | Omit<NetworkInit, 'time'>

  /**
   * Options for every node, those added later too
   */
  node?: CreateNodeInit
}

export interface TestnetNodeInit<Extra extends ServiceMap> extends CreateNodeInit<Extra> {
  /**
   * On a simulated testnet: the host to run on, or the settings of a new one, such as `{ nat: 'symmetric' }`
   *
   * @default a new public host
   */
  host?: Host | HostInit
}

/**
 * Whole libp2p nodes in a network of their own
 */
export interface Testnet {
  /**
   * In the order in which they were added
   */
  readonly nodes: readonly TesserasNode[]

  /**
   * What other nodes join through. On loopback, other processes can too.
   */
  readonly bootstrap: Multiaddr[]

  /**
   * Set if the testnet is simulated
   */
  readonly network?: SimulatedNetwork

  /**
   * Resolves once the node has joined and can be reached by its ID
   */
  addNode<Extra extends ServiceMap = ServiceMap>(init?: TestnetNodeInit<Extra>): Promise<TesserasNode<Extra>>

  /**
   * Stops every node
   */
  stop(): Promise<void>
}

const simulated: Rule<Omit<NetworkInit, 'time'> | undefined> = (value = false, name) => {
  if (typeof value === 'boolean') {
    return value ? {} : undefined
  }

  return object()(value, name)
}

class NodeSet implements Testnet {
  readonly nodes: TesserasNode[] = []
  readonly network?: SimulatedNetwork
  private readonly defaults?: CreateNodeInit

  constructor (network?: SimulatedNetwork, defaults?: CreateNodeInit) {
    this.network = network
    this.defaults = defaults
  }

  get bootstrap (): Multiaddr[] {
    const addresses = this.nodes.find(({ status }) => status === 'started')?.getMultiaddrs() ?? []

    // a simulated host's loopback address leads nowhere from the others
    return this.network == null ? addresses : addresses.filter(address => !/^\/ip[46]\/(127\.|::1\/)/.test(address.toString()))
  }

  async addNode<Extra extends ServiceMap = ServiceMap> ({ host, ...init }: TestnetNodeInit<Extra> = {}): Promise<TesserasNode<Extra>> {
    const node = await createNode({ ...this.placeOn(host), bootstrap: this.bootstrap, ...this.defaults, ...init } as CreateNodeInit<Extra>)
    this.nodes.push(node)

    return node
  }

  async stop (): Promise<void> {
    await Promise.all(this.nodes.map(async node => node.stop()))
  }

  private placeOn (host?: Host | HostInit): CreateNodeInit {
    if (this.network != null) {
      return { platform: (host != null && 'platform' in host ? host : this.network.addHost(host)).platform }
    }

    if (host != null) {
      throw new InvalidParametersError('only a simulated testnet has hosts and NATs; make it with { simulated: true }')
    }

    return { listen: ['/ip4/127.0.0.1/udp/0'] }
  }
}

/**
 * Starts `size` serving nodes that know each other and nobody else
 *
 * @example
 *
 * ```TypeScript
 * const testnet = await createTestnet(3, { simulated: true })
 * const alice = await testnet.addNode({ host: { nat: 'symmetric' } })
 * const bob = await testnet.addNode({ host: { nat: 'port-restricted' } })
 *
 * await alice.dial(bob.peerId)
 * await testnet.stop()
 * ```
 */
export async function createTestnet (size?: number, init: TestnetInit = {}): Promise<Testnet> {
  const count = integer(3, 1, 10_000)(size, 'the size of a testnet')
  const options = checkOptions('createTestnet', init, { simulated, node: optional(object<CreateNodeInit>()) })
  const testnet = new NodeSet(options.simulated == null ? undefined : createNetwork({ ...options.simulated, time: 'real' }), options.node)

  try {
    while (testnet.nodes.length < count) {
      await testnet.addNode()
    }
  } catch (error) {
    await testnet.stop()
    throw error
  }

  return testnet
}
