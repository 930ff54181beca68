import type { PortMappingProtocol } from '../../port-mapping/interface.ts'
import type { Address } from '../../wire/index.ts'

export interface RouterInit {
  /**
   * Those that it answers
   *
   * @default all three
   */
  protocols?: PortMappingProtocol[]

  /**
   * The most ms that PCP and NAT-PMP grant
   *
   * @default a day
   */
  maxLifetime?: number

  /**
   * Whether it tells the LAN of a restart or a new address, by PCP or NAT-PMP
   *
   * @default true
   */
  announces?: boolean
}

export interface MappedPort {
  readonly outsidePort: number
  readonly inside: Address
  readonly protocol: PortMappingProtocol

  /**
   * By `network.now`
   */
  readonly expires: number
}
