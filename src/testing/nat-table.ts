import { below } from '../base/random.ts'
import { ExpiringSet, remoteKey } from './firewall.ts'
import type { NatSettings } from './interface.ts'
import type { Random } from '../base/random.ts'
import type { Address } from '../wire/address.ts'

const FIRST_PORT = 1024
const PORT_COUNT = 65_536 - FIRST_PORT

interface Mapping {
  readonly key: string
  readonly inside: Address
  readonly port: number

  /**
   * Who may send in, by the filtering behaviour
   */
  readonly permitted: ExpiringSet
  expires: number
}

function flowKey (port: number, remote: Address): string {
  return `${port} ${remote.host} ${remote.port}`
}

/**
 * The translation state of one NAT, in the terms of RFC 4787
 */
export class NatTable {
  settings: Required<NatSettings>
  peak = 0
  evictions = 0
  private readonly random: Random

  /**
   * Least recently used first, which is also the order of expiry
   */
  private readonly byKey = new Map<string, Mapping>()
  private readonly byPort = new Map<number, Mapping>()
  private readonly forwarded = new Map<number, string>()

  /**
   * Flows that an unsolicited packet has taken for the router itself
   */
  private probed = new ExpiringSet()

  constructor (settings: Required<NatSettings>, random: Random) {
    this.settings = settings
    this.random = random
  }

  size (now: number): number {
    for (const mapping of this.byKey.values()) {
      if (mapping.expires > now) {
        break
      }

      this.delete(mapping)
    }

    return this.byKey.size
  }

  clear (): void {
    this.byKey.clear()
    this.byPort.clear()
    this.probed = new ExpiringSet()
  }

  forward (port: number, host: string): void {
    this.forwarded.set(port, host)
  }

  /**
   * The outside port for a packet on its way out
   */
  outbound (inside: Address, remote: Address, now: number): number {
    if (this.forwarded.get(inside.port) === inside.host) {
      return inside.port
    }

    const mapping = this.mappingFor(inside, remote, now)

    this.refresh(mapping, remote, now)

    return mapping.port
  }

  /**
   * Where a packet on its way in goes, if anywhere
   */
  inbound (port: number, remote: Address, now: number): Address | undefined {
    const { filtering, inboundRefresh, remapAfterProbe, timeout } = this.settings
    const host = this.forwarded.get(port)

    if (host !== undefined) {
      return { host, port }
    }

    const mapping = this.live(this.byPort.get(port), now)

    if (mapping?.permitted.has(remoteKey(filtering, remote), now) === true) {
      if (inboundRefresh) {
        this.refresh(mapping, remote, now)
      }

      return mapping.inside
    }

    if (remapAfterProbe) {
      this.probed.add(flowKey(port, remote), now, timeout)
    }
  }

  private mappingFor (inside: Address, remote: Address, now: number): Mapping {
    const { mapping: behavior, portAllocation, remapAfterProbe } = this.settings
    const key = `${inside.host} ${inside.port} ${remoteKey(behavior, remote)}`
    const usual = this.live(this.byKey.get(key), now)

    if (remapAfterProbe) {
      const detourKey = `${key}>${remote.host} ${remote.port}`
      const detour = this.live(this.byKey.get(detourKey), now)

      if (detour !== undefined || this.probed.has(flowKey(usual?.port ?? inside.port, remote), now)) {
        return detour ?? this.create(detourKey, inside, false, now)
      }
    }

    return usual ?? this.create(key, inside, portAllocation === 'preserve', now)
  }

  private create (key: string, inside: Address, preserve: boolean, now: number): Mapping {
    while (this.size(now) >= this.settings.maxMappings) {
      const [oldest] = this.byKey.values()

      this.delete(oldest)
      this.evictions++
    }

    let port = preserve ? inside.port : 0

    while (port === 0 || this.byPort.has(port) || this.forwarded.has(port)) {
      port = FIRST_PORT + below(this.random, PORT_COUNT)
    }

    const mapping = { key, inside, port, permitted: new ExpiringSet(), expires: now }

    this.byPort.set(port, mapping)
    this.peak = Math.max(this.peak, this.byPort.size)

    return mapping
  }

  private refresh (mapping: Mapping, remote: Address, now: number): void {
    const { filtering, timeout } = this.settings

    mapping.expires = now + timeout
    mapping.permitted.add(remoteKey(filtering, remote), now, timeout)
    this.byKey.delete(mapping.key)
    this.byKey.set(mapping.key, mapping)
  }

  private live (mapping: Mapping | undefined, now: number): Mapping | undefined {
    if (mapping === undefined || mapping.expires > now) {
      return mapping
    }

    this.delete(mapping)
  }

  private delete (mapping: Mapping): void {
    this.byKey.delete(mapping.key)
    this.byPort.delete(mapping.port)
  }
}
