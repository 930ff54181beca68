import type { NatKind } from '../../../src/testing/index.ts'

/**
 * One router stands for the many of a long path, which a low TTL does not survive
 */
export const CORE_RULES = `
  table inet core {
    chain arrival {
      type filter hook prerouting priority 0
      ip ttl < 8 drop
      meta l4proto != ipv6-icmp ip6 hoplimit < 8 drop
    }
  }
`

function masquerade (flags = ''): string {
  return `
    chain translate {
      type nat hook postrouting priority srcnat
      oifname eth0 masquerade ${flags}
    }
    chain inward {
      type filter hook forward priority 0
      iifname eth0 ct state new ct status ! dnat drop
    }
  `
}

/**
 * Without this, an unsolicited packet is tracked as a flow to the router itself,
 * and a later flow to its sender has to take another port
 */
const DROP_UNSOLICITED = `
  chain own {
    type filter hook input priority 0
    iifname eth0 ct state new drop
  }
`

/**
 * Linux has no full cone of its own. This notes which socket each outside port
 * stands for, and sends strangers there. If two hosts inside use the same
 * outside port at once, strangers reach the first.
 */
const ADMIT_STRANGERS = `
  map hosts { type inet_service : ipv4_addr; flags dynamic, timeout; timeout 120s; size 65535; }
  map ports { type inet_service : inet_service; flags dynamic, timeout; timeout 120s; size 65535; }
  chain remember {
    type filter hook postrouting priority srcnat + 1
    oifname eth0 meta l4proto udp ct direction original update @hosts { udp sport : ct original ip saddr } update @ports { udp sport : ct original proto-src }
  }
  chain admit {
    type nat hook prerouting priority dstnat
    iifname eth0 meta l4proto udp dnat to udp dport map @hosts : udp dport map @ports
  }
`

export const NAT_RULES: Record<NatKind, string> = {
  'full-cone': masquerade() + DROP_UNSOLICITED + ADMIT_STRANGERS,
  'port-restricted': masquerade() + DROP_UNSOLICITED,
  'port-changing': masquerade(),
  symmetric: masquerade('fully-random') + DROP_UNSOLICITED
}
