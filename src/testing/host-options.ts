import { checkOptions, flag, integer, listOf, number, object, optional, rule } from '../base/index.ts'
import { ipAddress } from '../wire/index.ts'
import { Firewall } from './firewall.ts'
import { NarrowHop } from './narrow-hop.ts'
import { FLOW_RULES } from './nat-kinds.ts'
import type { LinkInit } from './api/link.ts'
import type { Rule } from '../base/index.ts'
import type { Family } from '../wire/index.ts'

export const ipsRule: Rule<string[]> = (value, name) => listOf(ipAddress)(typeof value === 'string' ? [value] : value, name)
const portRule = integer(0, 1, 65_535)
const portsRule = listOf(portRule)
const familyRule = rule<Family>('4 or 6', value => value === 4 || value === 6)

const firewallRule: Rule<{ firewall: Firewall, allow: number[] } | undefined> = (value = false, name) => {
  if (value !== false) {
    const { filtering, timeout, allow } = checkOptions(name, value === true ? {} : value, { ...FLOW_RULES, allow: portsRule })

    return { firewall: new Firewall(filtering, timeout), allow }
  }
}

const publishRule: Rule<Array<[outside: number, inside: number]>> = (value = {}, name) => {
  return Object.entries(object()(value, name)).map(([outside, inside]) => [portRule(Number(outside), `a key of ${name}`), portRule(inside, `${name}[${outside}]`)])
}

export const HOST_RULES = {
  ip: ipsRule,
  families: listOf(familyRule),
  link: optional(object<LinkInit>()),
  firewall: firewallRule,
  forward: portsRule,
  publish: publishRule,
  clockSkew: number(0, -Infinity),
  listsInterfaces: flag(true),
  receiveBuffer: optional((value, name) => checkOptions(name, value, { size: integer(212_992), readInterval: number(1, 0, 60_000) })),
  narrowHop: optional((value, name) => new NarrowHop(checkOptions(name, value, { mtu: integer(1492, 68, 65_536), icmp: flag(true) })))
}
