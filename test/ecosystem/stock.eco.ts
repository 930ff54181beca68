import { expect } from 'aegir/chai'
import { Lab } from '../lab/harness/index.ts'
import { pinnedProject } from './project.ts'

/**
 * A change here calls for a look at programs/stock-stack.js, since a new module may name outside hosts
 */
const HELIA_DEFAULTS = {
  services: ['autoNAT', 'autoTLS', 'dcutr', 'delegatedPeerRouting', 'delegatedContentRouting', 'dht', 'identify', 'identifyPush', 'keychain', 'ping', 'relay', 'upnp', 'http'],
  transports: 5,
  peerDiscovery: 2
}

/**
 * libp2p's random walk waits for the slowest router, so these could hide one of ours that lets it spin
 */
const OTHER_PEER_ROUTERS = ['delegatedPeerRouting', 'dht']

describe('a stack with all that Helia enables by default', () => {
  const labs = []
  let project

  before(async () => { project = await pinnedProject('applications') })
  afterEach(() => { labs.splice(0).forEach(lab => lab.close()) })

  async function servers (lab): Promise<string[]> {
    const bootstrap = await project.serve(lab.addHost())
    await Promise.all([1, 2].map(async () => project.serve(lab.addHost(), bootstrap)))

    return [bootstrap]
  }

  async function deadServer (lab): Promise<string[]> {
    const host = lab.addHost()
    const bootstrap = await project.serve(host)
    host.namespace.destroy()

    return [bootstrap]
  }

  // the program reports only after its timers have run, so a frozen event loop fails here
  async function expectIdle (network, host, expected): Promise<void> {
    await Promise.all([[], OTHER_PEER_ROUTERS].map(async without => {
      const lab = new Lab()
      labs.push(lab)

      const { stdout } = await project.output(lab.addHost(host), [process.execPath, 'stock-stack.js', JSON.stringify({ bootstrap: await network(lab), without })])
      const report = JSON.parse(stdout)

      expect(report).to.deep.include({ stock: HELIA_DEFAULTS, absent: without, ...expected })
      expect(report.lookupsPerSecond, stdout).to.be.at.most(2)
    }))
  }

  it('idles alone', async () => {
    await expectIdle(() => [], {}, { contacts: 0 })
  })

  it('idles while its bootstrap node is down', async () => {
    await expectIdle(deadServer, {}, { status: 'offline', contacts: 0 })
  })

  it('idles once it has joined', async () => {
    await expectIdle(servers, {}, { status: 'online', contacts: 3, nat: 'global' })
  })

  it('idles behind a NAT', async () => {
    await expectIdle(servers, { nat: 'port-restricted' }, { status: 'online', contacts: 3, nat: 'cone' })
  })
})
