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

describe('a stack with all that Helia enables by default', () => {
  let lab, project

  before(async () => { project = await pinnedProject('applications') })
  beforeEach(() => { lab = new Lab() })
  afterEach(() => lab.close())

  async function servers (): Promise<string> {
    const bootstrap = await project.serve(lab.addHost())
    await Promise.all([1, 2].map(async () => project.serve(lab.addHost(), bootstrap)))

    return bootstrap
  }

  // the program reports only after its timers have run, so a frozen event loop fails here
  async function idle (host, ...bootstrap): Promise<{ status: string, contacts: number, nat: string }> {
    const { stock, lookupsPerSecond, ...state } = JSON.parse((await project.output(host, [process.execPath, 'stock-stack.js', ...bootstrap])).stdout)

    expect(stock).to.deep.equal(HELIA_DEFAULTS)
    expect(lookupsPerSecond).to.be.at.most(2)

    return state
  }

  it('idles alone', async () => {
    expect(await idle(lab.addHost())).to.include({ contacts: 0 })
  })

  it('idles while its bootstrap node is down', async () => {
    const host = lab.addHost()
    const bootstrap = await project.serve(host)
    host.namespace.destroy()

    expect(await idle(lab.addHost(), bootstrap)).to.include({ status: 'offline', contacts: 0 })
  })

  it('idles once it has joined', async () => {
    expect(await idle(lab.addHost(), await servers())).to.deep.equal({ status: 'online', contacts: 3, nat: 'global' })
  })

  it('idles behind a NAT', async () => {
    expect(await idle(lab.addHost({ nat: 'port-restricted' }), await servers())).to.deep.equal({ status: 'online', contacts: 3, nat: 'cone' })
  })
})
