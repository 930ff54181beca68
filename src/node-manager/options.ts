import { flag, integer, invalid } from '../base/index.ts'
import { MAX_CONTACTS, formatAddress, formatWebAddress, isWebAddress, parseAddress, parseDnsAddr, parseWebAddress, toPeerId, udpAddresses } from '../wire/index.ts'
import type { Checked, Rule } from '../base/index.ts'
import type { DnsAddr, NamedAddress, WebAddress } from '../wire/index.ts'

export const MAX_BOOTSTRAP = 64

/**
 * The address of one node
 */
export type NodeAddress = NamedAddress | WebAddress
export type BootstrapAddress = NodeAddress | DnsAddr

export function isWeb (address: BootstrapAddress): address is WebAddress {
  return 'scheme' in address
}

export function isDnsAddr (address: BootstrapAddress): address is DnsAddr {
  return 'dnsaddr' in address
}

export function formatBootstrap (address: BootstrapAddress): string {
  if (isDnsAddr(address)) {
    return `/dnsaddr/${address.dnsaddr}${address.id == null ? '' : `/p2p/${toPeerId(address.id).toString()}`}`
  }

  return isWeb(address) ? formatWebAddress(address) : formatAddress(address)
}

const nodeAddress: Rule<NodeAddress> = (value, name) => {
  const address = isWebAddress(value) ? parseWebAddress(value, name) : parseAddress(value, name)

  if (address.port === 0) {
    throw invalid(name, 'an address with a port from 1 to 65535', formatAddress(address))
  }

  return address
}

export const bootstrapAddress: Rule<BootstrapAddress> = (value, name) => parseDnsAddr(value, name) ?? nodeAddress(value, name)

export const bootstrapList: Rule<BootstrapAddress[]> = (value, name) => {
  const addresses = udpAddresses(bootstrapAddress, item => isWebAddress(item) || parseDnsAddr(item, name) != null)(value, name)

  if (addresses.length > MAX_BOOTSTRAP) {
    throw invalid(`the length of ${name}`, `at most ${MAX_BOOTSTRAP}`, addresses.length)
  }

  return addresses
}

const DAY = 86_400_000

export const NODE_MANAGER_RULES = {
  bootstrap: bootstrapList,
  joinTimeout: integer(5000),
  closestNodes: integer(10, 1, MAX_CONTACTS),
  disjointPaths: integer(3, 1, 10),
  concurrency: integer(6, 1, 64),
  lookupTimeout: integer(30_000),
  refreshInterval: integer(60_000, 100, DAY / 2),
  livenessInterval: integer(120_000, 100, DAY),
  searchInterval: integer(60_000, 100, DAY),
  searchSize: integer(8, 1, MAX_CONTACTS),
  maxSearchKeys: integer(256),
  idleConnectionTimeout: integer(60_000, 0),
  discovery: flag(true)
}

export type NodeManagerOptions = Checked<typeof NODE_MANAGER_RULES>
