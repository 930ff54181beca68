import { checkOptions, flag, integer } from '../base/index.ts'
import { DEFAULT_CAPS } from '../endpoint/internal.ts'
import { MAX_LISTED_PROXIES } from '../wire/index.ts'
import { NatProxyService } from './service.ts'
import type { NatProxy, NatProxyComponents, NatProxyInit } from './interface.ts'

export function natProxy (init: NatProxyInit = {}): (components: NatProxyComponents) => NatProxy {
  const options = checkOptions('natProxy', init, {
    proxyCount: integer(2, 0, MAX_LISTED_PROXIES),
    serve: flag(true),
    maxClients: integer(DEFAULT_CAPS['natProxy.maxClients']),
    maxClientsPerAddress: integer(DEFAULT_CAPS['natProxy.maxClientsPerAddress']),
    clientLifetime: integer(300_000, 5_000),
    clientBytesPerSecond: integer(12_500_000, 10_000),
    clientRequestsPerSecond: integer(50)
  })

  return (components) => new NatProxyService(components, options)
}
