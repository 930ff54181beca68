import { raceSignal } from 'race-signal'
import { ProxyGuide } from './guide.ts'
import { Standbys } from './standbys.ts'
import { UdpCheck } from './udp-check.ts'
import type { ProxyGuideComponents } from './guide.ts'
import type { DialStep } from '../../endpoint/interface.ts'
import type { Guide } from '../../lookup/interface.ts'
import type { RelayRoutes } from '../relay-routes.ts'

/**
 * The peer is there, and it is we who cannot get to it
 */
const WORTH_A_PROXY: Array<DialStep | undefined> = ['no-answer', 'punch-failed', 'no-proxy']

/**
 * Wires up what a node needs to work through its proxy. Its dials are everyone's last resort.
 */
export function workWhileConfined (components: ProxyGuideComponents & { routes: RelayRoutes }, proxyCount: number): { guide: Guide, udpCheck: UdpCheck } {
  const { endpoint: { channels, confinement }, leases, routes } = components
  const guide = new ProxyGuide(components)
  const udpCheck = new UdpCheck({ ...components, guide })

  udpCheck.start()
  new Standbys(components, proxyCount).start()

  confinement.relay = (peer, address) => {
    const proxy = guide.proxies.find(proxy => proxy.peer !== peer)

    return proxy == null ? undefined : routes.routeVia(proxy.peer, peer, address)
  }

  channels.addPathFinder('own-proxy', async discovery => {
    if (confinement.active || WORTH_A_PROXY.includes(discovery.step)) {
      await raceSignal(leases.ready(), discovery.signal)
      await routes.reach(discovery, leases.held)
    }
  })

  return { guide, udpCheck }
}
