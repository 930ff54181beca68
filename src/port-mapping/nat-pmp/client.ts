import { LEASE_SECONDS, usableAddress } from '../client.ts'
import { Epoch } from '../epoch.ts'
import { askGateway } from '../exchange.ts'
import { NAT_PMP_PORT, encodeAddressRequest, encodeMapRequest, readAddressResponse, readMapResponse } from './messages.ts'
import type { GatewayLink, MappingClient, MappingContext, PortGrant } from '../client.ts'

export class NatPmpClient implements MappingClient {
  readonly protocol = 'nat-pmp'
  private readonly context: MappingContext
  private readonly link: GatewayLink
  private readonly epoch = new Epoch()

  constructor (context: MappingContext, link: GatewayLink) {
    this.context = context
    this.link = link
  }

  async discover (signal: AbortSignal): Promise<void> {
    await this.askAddress(signal)
  }

  async map (suggestedPort: number, signal: AbortSignal): Promise<PortGrant> {
    const { routerAddress } = await this.askAddress(signal)

    return { ...await this.request(suggestedPort, LEASE_SECONDS, signal), routerAddress }
  }

  async holds (grant: PortGrant, signal: AbortSignal): Promise<boolean> {
    const { routerAddress, continues } = await this.askAddress(signal)

    return continues && routerAddress === grant.routerAddress
  }

  async unmap (_grant: PortGrant, signal: AbortSignal): Promise<void> {
    await this.request(0, 0, signal)
  }

  private async askAddress (signal: AbortSignal): Promise<{ routerAddress?: string, continues: boolean }> {
    const { context, link } = this
    const { epoch, host } = await askGateway(context, link, { packet: encodeAddressRequest(), port: NAT_PMP_PORT, read: readAddressResponse }, signal)

    return { routerAddress: usableAddress(host), continues: this.epoch.continues(epoch, context.clock.now()) }
  }

  private async request (suggestedPort: number, seconds: number, signal: AbortSignal): Promise<PortGrant> {
    const { context, link } = this
    const asked = { insidePort: link.inside.port, suggestedPort, seconds }
    const answer = await askGateway(context, link, { packet: encodeMapRequest(asked), port: NAT_PMP_PORT, read: packet => readMapResponse(packet, asked) }, signal)

    return { outsidePort: answer.outsidePort, seconds: answer.seconds }
  }
}
