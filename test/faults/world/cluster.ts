import { Member, PORT } from './member.ts'
import type { Life } from './member.ts'
import type { Host, Nat, SimulatedNetwork } from '../../../src/testing/index.ts'
import type { NetworkPlan, NodePlan } from '../draw/network.ts'
import type { Version } from '../version.ts'

const BOOTSTRAP_NAME = 'boot.example.org'
const OUTSIDE_PORT = 14_000

const QUIRKS = {
  'second-address': {},
  'unlisted-interfaces': { listsInterfaces: false },
  'small-buffer': { receiveBuffer: {} },
  'narrow-hop': { narrowHop: { mtu: 1280 } }
}

/**
 * The hosts of a plan, and the nodes on them
 */
export class Cluster {
  readonly network: SimulatedNetwork
  readonly members: Member[]
  readonly natTimeout: number
  readonly onStart: Array<(member: Member, life: Life) => unknown> = []
  private readonly version: Version
  private readonly office: Nat

  constructor (version: Version, seed: number, plan: NetworkPlan) {
    this.version = version
    this.network = version.createNetwork({ seed, crypto: 'modelled', link: { delay: plan.delay, jitter: plan.jitter } })
    this.office = this.network.addNat(plan.office)
    this.members = plan.nodes.map((node, index) => new Member(index, node, this.addHost(node, index)))

    this.natTimeout = plan.natTimeout
    this.members.forEach(({ host }) => { host.nat?.set({ timeout: this.natTimeout }) })
    this.members.filter(({ plan }) => plan.quirk === 'second-address').forEach(({ host }) => { [...host.ips].forEach(ip => host.addAddress(ip.includes(':') ? 6 : 4)) })

    // of two addresses in a family, the last is not the one that the host sends from
    const ips = this.members.slice(0, plan.bootstrap).flatMap(({ host }) => [...new Map(host.ips.map(ip => [ip.includes(':'), ip])).values()])
    const dead = Array.from({ length: plan.deadAddresses ?? 0 }, () => this.network.addHost({ families: plan.nodes[0].families }).ip)
    const addresses = plan.deadAddresses == null ? ips.map(ip => ip.includes(':') ? `[${ip}]` : ip) : [BOOTSTRAP_NAME]

    this.network.dns.set(BOOTSTRAP_NAME, [...dead, ...ips])
    this.members.slice(1).forEach(member => { member.bootstrap = addresses.map(address => `${address}:${PORT}`) })
  }

  async start (member: Member): Promise<void> {
    const { tesseras, startServices } = this.version
    const { host, bootstrap, privateKey, disk, plan: { place } } = member
    const node = await startServices(host, tesseras({ platform: host.platform, bootstrap, outsidePort: place === 'container' ? OUTSIDE_PORT : undefined }), { port: PORT, privateKey, datastore: disk, listen: place === 'nat64' ? ['0.0.0.0', '::'] : undefined })
    const life: Life = { ...node.services, node, peer: node.peerId.toString(), hasMet: node.services.nodeGraph.count() > 0, renewalWarnings: 0 }

    life.nodeManager.addEventListener('contact:added', () => { life.hasMet = true })
    life.natDetector.addEventListener('change', ({ detail }) => { member.mayServe ||= detail.state === 'global' })
    life.kademlia.addEventListener('warning', ({ detail }) => { life.renewalWarnings += Number(/kept value/.test(detail.message)) })
    member.privateKey = node.privateKey
    member.life = life
    await Promise.all(this.onStart.map(listener => listener(member, life)))
  }

  async stop (member: Member, how: 'kill' | 'stop'): Promise<void> {
    const { life } = member
    member.life = undefined

    if (how === 'stop') {
      await life?.node.stop()
    }

    member.host.kill()
  }

  private addHost ({ place, families, delay, skew, quirk }: NodePlan, index: number): Host {
    const init = { families, link: { delay }, clockSkew: skew, ...quirk == null ? {} : QUIRKS[quirk] }

    switch (place) {
      case 'subnet': return this.network.addHost({ ...init, ip: families.map(family => family === 4 ? `60.1.1.${index + 1}` : `2a01:1:1:${index + 1}::1`) })
      case 'firewall': return this.network.addHost({ ...init, firewall: true })
      case 'office': return this.office.addHost(init)
      case 'double-nat': return this.network.addNat().addNat().addHost(init)
      case 'container': return this.network.addHost({ ...init, nat: 'port-restricted', publish: { [OUTSIDE_PORT]: PORT } })
      case 'nat64': return this.network.addHost({ ...init, nat: { nat64: true }, families: [6] })
      default: return this.network.addHost({ ...init, nat: place })
    }
  }
}
