import tests from '@libp2p/interface-compliance-tests/transport'
import { udpEndpoint } from '../../src/endpoint/index.ts'
import { rdp } from '../../src/rdp/index.ts'
import { udp } from '../../src/transport/index.ts'
import { isPlainUdp } from '../../src/wire/multiaddr.ts'

const matcher = { matchers: [], matches: isPlainUdp, exactMatch: isPlainUdp }

describe('udp() in libp2p\'s transport compliance suite', () => {
  tests({
    async setup () {
      const dialer = { transports: [udp()], connectionEncrypters: [], streamMuxers: [], services: { udpEndpoint: udpEndpoint(), rdp: rdp() } }
      const listener = { ...dialer, addresses: { listen: ['/ip4/127.0.0.1/udp/0', '/ip4/127.0.0.1/udp/0'] } }

      return { dialer, listener, dialMultiaddrMatcher: matcher, listenMultiaddrMatcher: matcher } as any
    },
    async teardown () {}
  })
})
