import { Disk } from './disk.ts'
import type { TesserasServices } from '../../../src/index.ts'
import type { Host, SimulatedNode } from '../../../src/testing/index.ts'
import type { Family, NodePlan } from '../draw/network.ts'
import type { PrivateKey } from '@libp2p/interface'

export const PORT = 4000

/**
 * One run of a node, from its start to its stop
 */
export interface Life extends TesserasServices {
  node: SimulatedNode<TesserasServices>
  peer: string

  /**
   * Whether it has ever had a contact
   */
  hasMet: boolean
  renewalWarnings: number
}

/**
 * A host, and whatever of its node survives a restart
 */
export class Member {
  readonly index: number
  readonly plan: NodePlan
  readonly host: Host
  bootstrap: string[] = []
  life?: Life
  privateKey?: PrivateKey
  disk = this.newDisk()
  asleep = false
  diskFull = false

  /**
   * Whether others may ever have taken it for a server
   */
  mayServe: boolean

  /**
   * The latest date that its clock showed before it was set back
   */
  setBackFrom = 0

  constructor (index: number, plan: NodePlan, host: Host) {
    this.index = index
    this.plan = plan
    this.host = host
    this.mayServe = this.isPublic || plan.place === 'full-cone' || plan.place === 'container'
  }

  /**
   * A container that moves out from behind its NAT still names an outside port, which is now wrong
   */
  get isPublic (): boolean {
    return this.host.nat == null && this.plan.place !== 'firewall' && this.plan.place !== 'container'
  }

  /**
   * Its node, if that can take a call now
   */
  get awake (): Life | undefined {
    return this.asleep ? undefined : this.life
  }

  get date (): number {
    return this.host.platform.clock.date()
  }

  /**
   * Its place in the key space
   */
  get id (): bigint {
    return BigInt(`0x0${Buffer.from(this.privateKey?.publicKey.raw ?? []).toString('hex')}`)
  }

  /**
   * The address that the internet sees
   */
  outsideIp (family: Family): string | undefined {
    const own = this.host.ips.find(ip => ip.includes(':') === (family === 6))

    return family === 6 || !this.plan.families.includes(4) ? own : (this.host.nat?.nat ?? this.host.nat)?.ip ?? own
  }

  serves (family: Family): boolean {
    return this.life?.natDetector.getReports().some(report => report.family === family && report.state === 'global') === true
  }

  newDisk (): Disk {
    return new Disk(() => this.diskFull)
  }

  toString (): string {
    return `node ${this.index}`
  }
}
