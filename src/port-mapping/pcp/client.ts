import { LEASE_SECONDS, usableAddress } from '../client.ts'
import { Epoch } from '../epoch.ts'
import { askGateway } from '../exchange.ts'
import { PCP_PORT, encodeAnnounce, encodeMap, readAnnounce, readMap } from './messages.ts'
import type { GatewayLink, MappingClient, MappingContext, PortGrant } from '../client.ts'

export class PcpClient implements MappingClient {
  readonly protocol = 'pcp'
  private readonly context: MappingContext
  private readonly link: GatewayLink
  private readonly nonce: Uint8Array
  private readonly epoch = new Epoch()

  /**
   * Only who knows a mapping's `nonce` may renew or remove it
   */
  constructor (context: MappingContext, link: GatewayLink, nonce: Uint8Array) {
    this.context = context
    this.link = link
    this.nonce = nonce
  }

  async discover (signal: AbortSignal): Promise<void> {
    await this.announce(signal)
  }

  async map (suggestedPort: number, signal: AbortSignal): Promise<PortGrant> {
    return this.request(suggestedPort, LEASE_SECONDS, signal)
  }

  /**
   * A router with a new address starts a new epoch too (RFC 6887, 8.5)
   */
  async holds (_grant: PortGrant, signal: AbortSignal): Promise<boolean> {
    return this.announce(signal)
  }

  async unmap (_grant: PortGrant, signal: AbortSignal): Promise<void> {
    await this.request(0, 0, signal)
  }

  private async announce (signal: AbortSignal): Promise<boolean> {
    const { context, link } = this
    const { epoch } = await askGateway(context, link, { packet: encodeAnnounce(link.inside.host), port: PCP_PORT, read: readAnnounce }, signal)

    return this.epoch.continues(epoch, context.clock.now())
  }

  private async request (suggestedPort: number, seconds: number, signal: AbortSignal): Promise<PortGrant> {
    const { context, link, nonce } = this
    const asked = { nonce, inside: link.inside, suggestedPort, seconds }
    const answer = await askGateway(context, link, { packet: encodeMap(asked), port: PCP_PORT, read: packet => readMap(packet, asked) }, signal)
    this.epoch.continues(answer.epoch, context.clock.now())

    return { outsidePort: answer.outside.port, routerAddress: usableAddress(answer.outside.host), seconds: answer.seconds }
  }
}
