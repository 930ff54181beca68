import '../base/polyfill.ts'
import { checkEndpointOptions } from './options.ts'
import { EndpointService } from './service.ts'
import type { UDPEndpoint, UDPEndpointComponents, UDPEndpointInit } from './interface.ts'

export { PeerUnreachableError, RequestTimeoutError } from './errors.ts'

export function udpEndpoint (init: UDPEndpointInit = {}): (components: UDPEndpointComponents) => UDPEndpoint {
  const options = checkEndpointOptions(init)

  return (components) => new EndpointService(components, options)
}
