import '../base/polyfill.ts'
import { checkOptions } from '../base/index.ts'
import { ENDPOINT_RULES } from './options.ts'
import { EndpointService } from './service.ts'
import type { UDPEndpoint, UDPEndpointComponents, UDPEndpointInit } from './interface.ts'

export { HostError, PeerUnreachableError, RequestTimeoutError } from './errors.ts'

export function udpEndpoint (init: UDPEndpointInit = {}): (components: UDPEndpointComponents) => UDPEndpoint {
  const options = checkOptions('udpEndpoint', init, ENDPOINT_RULES)

  return (components) => new EndpointService(components, options)
}
