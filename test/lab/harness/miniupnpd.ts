import { spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { LabProcess, Nat } from './index.ts'

/**
 * What the router claims as its outside address, since miniupnpd refuses the lab's range. No host of the lab has it, so send nothing there.
 */
export const CLAIMED_IP = '11.0.0.1'

export type Protocol = 'pcp' | 'nat-pmp' | 'upnp'

const folder = mkdtempSync(join(tmpdir(), 'tesseras-miniupnpd-'))

process.on('exit', () => { rmSync(folder, { recursive: true, force: true }) })

/**
 * One setting turns on both PCP and NAT-PMP, so the one that is not wanted is dropped by its version byte
 */
function rules (protocols: Protocol[]): string {
  return `
    table inet miniupnpd {
      chain admitted {}
      chain inward {}
      chain outward {}
      chain forward { type filter hook forward priority 0; jump admitted; }
      chain prerouting { type nat hook prerouting priority dstnat - 1; jump inward; }
      chain postrouting { type nat hook postrouting priority srcnat - 1; jump outward; }
      chain input {
        type filter hook input priority 0
        ${protocols.includes('pcp') ? '' : 'udp dport 5351 @th,64,8 2 drop'}
        ${protocols.includes('nat-pmp') ? '' : 'udp dport 5351 @th,64,8 0 drop'}
      }
    }
  `
}

function settings (protocols: Protocol[], allow: string): string {
  return `
ext_ifname=eth0
ext_ip=${CLAIMED_IP}
listening_ip=lan
ipv6_disable=yes
enable_natpmp=${protocols.some(protocol => protocol !== 'upnp') ? 'yes' : 'no'}
enable_upnp=${protocols.includes('upnp') ? 'yes' : 'no'}
secure_mode=yes
uuid=00000000-0000-4000-8000-000000000001
upnp_table_name=miniupnpd
upnp_nat_table_name=miniupnpd
upnp_forward_chain=admitted
upnp_nat_chain=inward
upnp_nat_postrouting_chain=outward
allow ${allow} 192.168.1.0/24 1024-65535
deny 0-65535 0.0.0.0/0 0-65535
`
}

export interface MiniupnpdInit {
  /**
   * @default all three
   */
  protocols?: Protocol[]

  /**
   * The outside ports that it may give out
   *
   * @default '1024-65535'
   */
  allow?: string
}

/**
 * The port mapping daemon of many home routers, on a NAT of the lab. It ends with the lab.
 */
export class Miniupnpd {
  private readonly nat: Nat
  private readonly file: string
  private daemon?: LabProcess

  private constructor (nat: Nat) {
    this.nat = nat
    this.file = join(folder, nat.namespace.name)
  }

  static async start (nat: Nat, { protocols = ['pcp', 'nat-pmp', 'upnp'], allow = '1024-65535' }: MiniupnpdInit = {}): Promise<Miniupnpd> {
    if (spawnSync('sh', ['-c', 'command -v miniupnpd']).status !== 0) {
      throw new Error('a router that maps ports needs miniupnpd on the PATH; take it out of the package miniupnpd-nftables, as .ci/run does')
    }

    const router = new Miniupnpd(nat)
    writeFileSync(router.file, settings(protocols, allow))
    nat.namespace.nft(rules(protocols))
    await router.boot()

    return router
  }

  /**
   * What the kernel forwards on its orders, each as `OUTSIDE_PORT>IP:PORT`
   */
  mappings (): string[] {
    const chain = this.nat.namespace.exec(['nft', '-nn', 'list', 'chain', 'inet', 'miniupnpd', 'inward'])

    return [...chain.matchAll(/dport (\d+) .*dnat ip to (\S+)/g)].map(([, port, inside]) => `${port}>${inside}`)
  }

  /**
   * As after a power cut, it comes back with no mappings
   */
  async restart (): Promise<void> {
    this.daemon?.kill('SIGKILL')
    await this.daemon?.exited()
    this.nat.namespace.nft(['admitted', 'inward', 'outward'].map(chain => `flush chain inet miniupnpd ${chain}`).join('\n'))
    rmSync(`${this.file}.pid`, { force: true })
    await this.boot()
  }

  private async boot (): Promise<void> {
    this.daemon = this.nat.namespace.spawn(['miniupnpd', '-d', '-f', this.file, '-P', `${this.file}.pid`])
    await this.daemon.stderr.line(/listening (for NAT-PMP|on port)/i)
  }
}
