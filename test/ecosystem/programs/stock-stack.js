/* eslint-disable no-console */
// Runs all that Helia enables by default beside our services, idles, and prints what the node did meanwhile.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { delegatedRoutingV1HttpApiClientContentRouting, delegatedRoutingV1HttpApiClientPeerRouting } from '@helia/delegated-routing-v1-http-api-client'
import { libp2pDefaults } from '@helia/libp2p'
import { autoTLS } from '@ipshipyard/libp2p-auto-tls'
import { bootstrap as stockBootstrap } from '@libp2p/bootstrap'
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { mdns } from '@libp2p/mdns'
import { tcp } from '@libp2p/tcp'
import { webRTC, webRTCDirect } from '@libp2p/webrtc'
import { webSockets } from '@libp2p/websockets'
import { createHelia } from 'helia'
import { withTesseras } from 'libp2p-tesseras'

const SETTLE = 5_000
const TICK = 100
const TICKS = 150

const bootstrap = process.argv.slice(2)

// it takes the place of every web service that Helia would call, and knows nothing
const web = createServer((request, response) => response.writeHead(404).end()).listen(0, '127.0.0.1')
await once(web, 'listening')
const url = `http://127.0.0.1:${web.address().port}`

// a module that names outside hosts is made again without them, and the rest are Helia's own
const defaults = libp2pDefaults()
const noStun = { rtcConfiguration: { iceServers: [] } }
const options = {
  ...defaults,
  transports: [circuitRelayTransport(), tcp(), webRTC(noStun), webRTCDirect(noStun), webSockets()],
  peerDiscovery: [mdns(), ...(bootstrap.length > 0 ? [stockBootstrap({ list: bootstrap })] : [])],
  services: {
    ...defaults.services,
    autoTLS: autoTLS({ forgeEndpoint: url, acmeDirectory: url }),
    delegatedPeerRouting: delegatedRoutingV1HttpApiClientPeerRouting({ url }),
    delegatedContentRouting: delegatedRoutingV1HttpApiClientContentRouting({ url })
  }
}

const helia = await createHelia({ libp2p: withTesseras(options, { bootstrap }), http: { delegatedRouters: [], recursiveGateways: [] } }).start()
const { services } = helia.libp2p

function lookups () {
  const { lookups: { finished, aborted, expired }, routing } = services.udpEndpoint.getStats()

  return finished + aborted + expired + routing.lookups
}

await sleep(SETTLE)
const before = lookups()
let ticks = 0

for (; ticks < TICKS; ticks++) {
  await sleep(TICK)
}

console.log(JSON.stringify({
  stock: { services: Object.keys(defaults.services).filter(name => name in services), transports: defaults.transports.length, peerDiscovery: defaults.peerDiscovery.length },
  lookupsPerSecond: (lookups() - before) / (ticks * TICK / 1000),
  status: services.nodeManager.status,
  contacts: services.udpEndpoint.getStats().contacts.total,
  nat: services.natDetector.state
}))

await helia.stop()
process.exit()
