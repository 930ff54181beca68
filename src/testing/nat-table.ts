import { ListMap, below } from '../base/index.ts'
import { ExpiringSet, remoteKey } from './firewall.ts'
import type { NatSettings } from './api/nat.ts'
import type { Random } from '../base/index.ts'
import type { Address } from '../wire/index.ts'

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
   * No mapping expires before this
   */
  private nextExpiry = Infinity

  /**
   * Least recently used first, which is also the order of expiry
   */
  private readonly byPort = new Map<number, Mapping>()

  /**
   * Newest first. A key has several only after an early probe has spoiled a port.
   */
  private readonly byKey = new ListMap<string, Mapping>()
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
    this.expire(now)

    return this.byPort.size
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

    this.expire(now)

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

    const mapping = this.byPort.get(port)

    // no permission outlasts its mapping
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

  /**
   * Whether a socket has lately sent to this remote address, as far as the table tells them apart
   */
  hasFlow (inside: Address, remote: Address, now: number): boolean {
    return this.byKey.get(this.keyOf(inside, remote))?.some(({ permitted }) => permitted.has(remoteKey(this.settings.filtering, remote), now)) === true
  }

  private keyOf (inside: Address, remote: Address): string {
    return `${inside.host} ${inside.port} ${remoteKey(this.settings.mapping, remote)}`
  }

  private mappingFor (inside: Address, remote: Address, now: number): Mapping {
    const { filtering, portAllocation, remapAfterProbe } = this.settings
    const key = this.keyOf(inside, remote)
    const mappings = this.byKey.get(key) ?? []
    const newest = mappings.at(0)

    if (remapAfterProbe) {
      // as in Linux, a flow keeps its port, and a new flow takes the newest unless its peer has probed that
      const established = mappings.find(({ permitted }) => permitted.has(remoteKey(filtering, remote), now))

      if (established !== undefined || this.probed.has(flowKey(newest?.port ?? inside.port, remote), now)) {
        return established ?? this.create(key, inside, false, now)
      }
    }

    return newest ?? this.create(key, inside, portAllocation === 'preserve', now)
  }

  private create (key: string, inside: Address, preserve: boolean, now: number): Mapping {
    if (this.byPort.size >= this.settings.maxMappings) {
      const [oldest] = this.byPort.values()

      this.delete(oldest)
      this.evictions++
    }

    let port = preserve ? inside.port : 0

    while (port === 0 || this.byPort.has(port) || this.forwarded.has(port)) {
      port = FIRST_PORT + below(this.random, PORT_COUNT)
    }

    const mapping = { key, inside, port, permitted: new ExpiringSet(), expires: now }

    this.byPort.set(port, mapping)
    this.byKey.set(key, [mapping, ...this.byKey.get(key) ?? []])
    this.nextExpiry = Math.min(this.nextExpiry, now + this.settings.timeout)
    this.peak = Math.max(this.peak, this.byPort.size)

    return mapping
  }

  private refresh (mapping: Mapping, remote: Address, now: number): void {
    const { filtering, timeout } = this.settings

    mapping.expires = now + timeout
    mapping.permitted.add(remoteKey(filtering, remote), now, timeout)
    this.byPort.delete(mapping.port)
    this.byPort.set(mapping.port, mapping)
  }

  private expire (now: number): void {
    while (this.nextExpiry <= now) {
      const [oldest] = this.byPort.values()

      this.nextExpiry = oldest?.expires ?? Infinity

      if (this.nextExpiry <= now) {
        this.delete(oldest)
      }
    }
  }

  private delete (mapping: Mapping): void {
    this.byKey.remove(mapping.key, other => other === mapping)
    this.byPort.delete(mapping.port)
  }
}
