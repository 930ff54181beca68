/**
 * A small internet made of the kernel's own routers and NATs, in network
 * namespaces that have no link to the machine's:
 *
 * public host 198.18.1.2 ── core ── 198.18.2.2 NAT ── LAN ── 192.168.1.2, 192.168.1.3, …
 *
 * Importing this where the lab cannot run ends the process with one line that says why.
 */

import { Cable } from './cable.ts'
import { Namespace, destroyAll } from './namespace.ts'
import { obstacle } from './preflight.ts'
import { CORE_RULES, NAT_RULES } from './rules.ts'
import type { CableInit } from './cable.ts'
import type { LabProcess, Outcome, SpawnOptions } from './process.ts'
import type { NatKind } from '../../../src/testing/index.ts'

export type { LabProcess, Outcome }

const problem = obstacle()

if (problem !== undefined) {
  process.stderr.write(`The kernel lab cannot run: ${problem}\n`)
  process.exit(1)
}

export interface HostInit extends CableInit {
  /**
   * Puts the host behind a NAT of its own. Loss and MTU then apply to that NAT's uplink.
   *
   * @default 'public'
   */
  nat?: 'public' | NatKind

  /**
   * Gives a public host an IPv6 address too, in a /48 of its own
   */
  ipv6?: boolean
}

const SUBNETS = 511
const LAN_HOSTS = 253

export class Host {
  readonly namespace: Namespace
  readonly cable: Cable
  readonly ip: string
  readonly ipv6?: string
  readonly nat?: Nat

  constructor (namespace: Namespace, { cable, ip, ipv6, nat }: Pick<Host, 'cable' | 'ip' | 'ipv6' | 'nat'>) {
    this.namespace = namespace
    this.cable = cable
    this.ip = ip
    this.ipv6 = ipv6
    this.nat = nat
  }

  /**
   * The IPv4 address that other networks see
   */
  get outsideIp (): string {
    return this.nat?.ip ?? this.ip
  }

  /**
   * Starts a command, which runs until it exits, is killed, or the lab closes
   */
  spawn (command: string[], options?: SpawnOptions): LabProcess {
    return this.namespace.spawn(command, options)
  }

  /**
   * Runs a command to its end, whatever its exit code
   */
  async run (command: string[], { timeout, input = '', ...options }: SpawnOptions & { timeout?: number } = {}): Promise<Outcome> {
    return this.spawn(command, { ...options, input }).exited(timeout)
  }
}

/**
 * A switch that floods multicast, and the hosts on it
 */
export class Lan {
  readonly namespace: Namespace
  private readonly newNamespace: () => Namespace
  private hosts = 0

  constructor (newNamespace: () => Namespace) {
    this.newNamespace = newNamespace
    this.namespace = newNamespace()
    this.namespace.ip('link add lan up type bridge mcast_snooping 0', 'address add 192.168.1.1/24 dev lan')

    // where bridges consult the IP rules, the router would track and translate what only passes between neighbours
    this.namespace.sysctl({ 'bridge/bridge-nf-call-iptables': 0 })
  }

  addHost (init: CableInit = {}): Host {
    if (this.hosts === LAN_HOSTS) {
      throw new RangeError(`a LAN has room for ${LAN_HOSTS} hosts`)
    }

    const ip = `192.168.1.${2 + this.hosts++}`
    const namespace = this.newNamespace()
    const cable = new Cable(namespace, this.namespace, init)
    const nat = this instanceof Nat ? this : undefined

    this.namespace.ip(`link set ${cable.port} master lan`)
    namespace.ip(`address add ${ip}/24 dev eth0`, nat === undefined ? 'route add 224.0.0.0/4 dev eth0' : 'route add default via 192.168.1.1')

    return new Host(namespace, { cable, ip, nat })
  }
}

/**
 * A LAN whose switch is also its router to the core. It does no hairpinning.
 */
export class Nat extends Lan {
  /**
   * The outside address
   */
  readonly ip: string
  readonly cable: Cable

  constructor (kind: NatKind, newNamespace: () => Namespace, connect: (router: Namespace) => Pick<Nat, 'cable' | 'ip'>) {
    super(newNamespace)
    ;({ cable: this.cable, ip: this.ip } = connect(this.namespace))
    this.namespace.nft(`table ip router { ${NAT_RULES[kind]} }`)
    this.namespace.sysctl({ 'ipv4/ip_forward': 1 })
  }
}

export class Lab {
  private readonly namespaces: Namespace[] = []
  readonly core = this.newNamespace()
  private subnets = 0

  constructor () {
    this.core.sysctl({ 'ipv4/ip_forward': 1, 'ipv6/conf/all/forwarding': 1 })
    this.core.nft(CORE_RULES)
  }

  addHost ({ nat = 'public', ipv6 = false, ...cable }: HostInit = {}): Host {
    if (nat === 'public') {
      const namespace = this.newNamespace()

      return new Host(namespace, this.connect(namespace, cable, ipv6))
    }

    if (ipv6) {
      throw new RangeError('only public hosts can have IPv6')
    }

    return this.addNat(nat, cable).addHost({ mtu: cable.mtu })
  }

  addNat (kind: NatKind, uplink: CableInit = {}): Nat {
    if (!Object.hasOwn(NAT_RULES, kind)) {
      throw new RangeError(`the kind of NAT must be one of ${Object.keys(NAT_RULES).join(', ')}, got ${kind}`)
    }

    return new Nat(kind, () => this.newNamespace(), router => this.connect(router, uplink, false))
  }

  /**
   * A LAN with no way out
   */
  addLan (): Lan {
    return new Lan(() => this.newNamespace())
  }

  /**
   * Gives a public host an address from outside its own subnet, as a cloud does
   */
  addFloatingAddress (host: Host, ip: string): void {
    this.core.ip(`route replace ${ip} via ${ip.includes(':') ? host.ipv6 : host.ip}`)
    host.namespace.ip(`address add ${ip} dev eth0`)
  }

  /**
   * How many IP fragments all hosts and routers together have made so far
   */
  fragments (): number {
    return this.namespaces.reduce((sum, namespace) => sum + namespace.fragments(), 0)
  }

  /**
   * Kills every command and removes every namespace. The process's exit does so too.
   */
  close (): void {
    destroyAll(this.namespaces.splice(0))
  }

  private newNamespace (): Namespace {
    const namespace = new Namespace()

    this.namespaces.push(namespace)

    return namespace
  }

  private connect (namespace: Namespace, init: CableInit, dualStack: boolean): Pick<Host, 'cable' | 'ip' | 'ipv6'> {
    if (this.subnets === SUBNETS) {
      throw new RangeError(`the core has room for ${SUBNETS} public hosts and NATs`)
    }

    const n = ++this.subnets
    const v4 = `198.${18 + (n >> 8)}.${n & 0xff}.`
    const v6 = `2001:db8:${n.toString(16)}::`
    const cable = new Cable(namespace, this.core, init)

    this.core.ip(`address add ${v4}1/24 dev ${cable.port}`)
    namespace.ip(`address add ${v4}2/24 dev eth0`, `route add default via ${v4}1`)

    if (dualStack) {
      this.core.ip(`address add ${v6}1/64 dev ${cable.port} nodad`)
      namespace.ip(`address add ${v6}2/64 dev eth0 nodad`, `route add ::/0 via ${v6}1`)
    }

    return { cable, ip: `${v4}2`, ipv6: dualStack ? `${v6}2` : undefined }
  }
}
