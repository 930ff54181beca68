import { spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Host, Lab } from './index.ts'

export const NAT64_PREFIX = '2001:db8:64::/96'

const LAN = '2001:db8:ffff::'
const POOL = '192.168.255.0/24'
const folder = mkdtempSync(join(tmpdir(), 'tesseras-nat64-'))

process.on('exit', () => { rmSync(folder, { recursive: true, force: true }) })

writeFileSync(join(folder, 'resolv.conf'), `nameserver ${LAN}1\n`)
writeFileSync(join(folder, 'tayga.conf'), `tun-device nat64\nipv4-addr 192.168.255.1\nprefix ${NAT64_PREFIX}\ndynamic-pool ${POOL}\n`)

/**
 * A network whose hosts have only IPv6. tayga translates it for a port-restricted
 * NAT, and dnsmasq answers for ipv4only.arpa as a DNS64 would, and for nothing else.
 */
export function addNat64 (lab: Lab): { ip: string, addHost(): Host } {
  if (['tayga', 'dnsmasq'].some(tool => spawnSync(tool, ['--help']).error !== undefined)) {
    throw new Error('a NAT64 needs tayga and dnsmasq; install tayga and dnsmasq-base')
  }

  const nat = lab.addNat('port-restricted')
  const router = nat.namespace
  const tayga = ['tayga', '--config', join(folder, 'tayga.conf')]
  let hosts = 0

  router.exec([...tayga, '--mktun'])
  router.sysctl({ 'ipv6/conf/all/forwarding': 1 })
  router.ip('link set nat64 up', `address add ${LAN}1/64 dev lan nodad`, `route add ${POOL} dev nat64`, `route add ${NAT64_PREFIX} dev nat64`)

  // both return once they are ready, and end with the namespace
  router.exec(tayga)
  router.exec(['dnsmasq', '--conf-file=/dev/null', '--pid-file=', '--no-resolv', '--no-hosts', '--host-record=ipv4only.arpa,192.0.0.170,2001:db8:64::c000:aa'])

  return {
    ip: nat.ip,
    addHost () {
      const host = nat.addHost()

      host.namespace.ip(`address del ${host.ip}/24 dev eth0`, `address add ${LAN}${2 + hosts++}/64 dev eth0 nodad`, `route add ::/0 via ${LAN}1`)
      host.namespace.resolvConf = join(folder, 'resolv.conf')

      return host
    }
  }
}
