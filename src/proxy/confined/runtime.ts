import { raceSignal } from 'race-signal'
import { ProxyGuide } from './guide.ts'
import { Standbys } from './standbys.ts'
import { UdpCheck } from './udp-check.ts'
import type { ProxyGuideComponents } from './guide.ts'
import type { DialStep } from '../../endpoint/interface.ts'
import type { Guide } from '../../lookup/interface.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { RelayRoutes } from '../relay-routes.ts'

/**
 * The peer is there, and it is we who cannot get to it
 */
const WORTH_A_PROXY: Array<DialStep | undefined> = ['no-answer', 'punch-failed', 'no-proxy']

/**
 * Wires up what a node needs to work through its proxy. Its dials are everyone's last resort.
 */
export function workWhileConfined (components: ProxyGuideComponents & { routes: RelayRoutes, routing: Routing }, proxyCount: number): { guide: Guide, udpCheck: UdpCheck } {
  const { endpoint, leases, routes } = components
  const { channels, confinement } = endpoint
  const guide = new ProxyGuide(components)
  const udpCheck = new UdpCheck({ ...components, guide })

  udpCheck.start()
  new Standbys(components, proxyCount).start()

  leases.onNone.on(cause => {
    if (confinement.active) {
      endpoint.warn(Object.assign(new Error(`this node can reach the network only through a proxy, and has none (${cause.message}); it keeps trying`, { cause }), { name: cause.name }))
    }
  }, endpoint.signal)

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

  return { guide: { closest: guide.closest.bind(guide), doubt: udpCheck.doubt.bind(udpCheck) }, udpCheck }
}
