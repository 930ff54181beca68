import { setTimeout as delay } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { CLAIMED_IP, Miniupnpd } from './harness/miniupnpd.ts'
import { output, run, serve, start } from './tesseras.ts'

const BROKEN_ROUTER = fileURLToPath(new URL('broken-router.js', import.meta.url))
const CONFIG = fileURLToPath(new URL('port-mapping.json', import.meta.url))
const PROTOCOLS = ['pcp', 'nat-pmp', 'upnp']

async function until (condition): Promise<void> {
  for (let waited = 0; !condition(); waited += 250) {
    expect(waited, String(condition)).to.be.below(60_000)
    await delay(250)
  }
}

describe('port mapping, behind a symmetric NAT', () => {
  let lab

  beforeEach(() => { lab = new Lab() })
  afterEach(() => { lab.close() })

  // side by side, since UPnP tells of no restart, and the node's next check is up to 30 s away
  it('serves through miniupnpd by each protocol, maps again after it restarts, and removes the mapping at stop', async () => {
    const first = lab.addHost()
    await serve(first)

    await Promise.all(PROTOCOLS.map(async protocol => {
      const [home, stranger] = [lab.addHost({ nat: 'symmetric' }), lab.addHost({ nat: 'symmetric' })]
      const router = await Miniupnpd.start(home.nat, { protocols: [protocol] })
      const daemon = start(home, `serve --json --port-mapping --bootstrap ${first.ip}:4000`, undefined, { DEBUG: 'libp2p:tesseras:port-mapping' })
      const node = JSON.parse(await daemon.stdout.line())
      const mapping = `4000>${home.ip}:4000`

      expect(node.portMapping).to.deep.equal({ state: 'mapped', protocol, outsidePort: 4000, routerAddress: CLAIMED_IP, reachable: true })
      expect(node.addresses[0]).to.equal(`/ip4/${home.outsideIp}/udp/4000/p2p/${node.peerId}`)
      expect(router.mappings()).to.deep.equal([mapping])

      await output(stranger, `put ${protocol} hello --bootstrap ${home.outsideIp}:4000`)
      await router.restart()
      await until(() => router.mappings().includes(mapping))
      expect(await output(lab.addHost({ nat: 'port-restricted' }), `get ${protocol} --bootstrap ${home.outsideIp}:4000`)).to.equal('hello')

      daemon.kill()
      const { code, stderr } = await daemon.exited()

      expect([code, router.mappings()]).to.deep.equal([0, []])
      expect(stderr).not.to.include('PortMappingError')
      expect(stderr.includes('the router has announced a change')).to.equal(protocol !== 'upnp')
    }))
  })

  it('makes a home the first node of a network, at the port that the router chooses', async () => {
    const [home, other] = [lab.addHost({ nat: 'symmetric' }), lab.addHost({ nat: 'symmetric' })]
    const router = await Miniupnpd.start(home.nat, { allow: '4002' })
    const node = start(home, 'serve --port-mapping')

    expect(await node.stdout.line(/from anywhere/)).to.match(new RegExp(`--bootstrap ${CLAIMED_IP}:4002 +\\(says the router\\)`))
    await node.stdout.line(/port 4002 mapped by PCP \(untested\)/)

    await output(other, `put greeting hello --bootstrap ${home.outsideIp}:4002`)
    await node.stdout.line(/NAT global, port 4002 mapped by PCP,/)
    expect(await output(other, `get greeting --bootstrap ${home.outsideIp}:4002`)).to.equal('hello')
    expect(router.mappings()).to.deep.equal([`4002>${home.ip}:4000`])
  })

  it('is suggested by doctor, which asks the router nothing until a config file says so', async () => {
    const [first, home] = [lab.addHost(), lab.addHost({ nat: 'symmetric' })]
    const router = await Miniupnpd.start(home.nat)
    const asked = (): number => Number(/packets (\d+)/.exec(home.nat.namespace.exec(['nft', 'list', 'table', 'ip', 'count']))[1])
    home.nat.namespace.nft('table ip count { chain input { type filter hook input priority 0; iifname lan counter; }; }')
    await serve(first)

    expect(await output(home, `doctor --bootstrap ${first.ip}:4000`)).to.match(/add\s+--port-mapping/)
    expect(asked()).to.equal(0)
    expect(await output(home, `doctor --config ${CONFIG} --bootstrap ${first.ip}:4000`)).to.match(/Port mapping +port \d+ mapped by PCP\n[^]*A stranger came in through port/)
    expect([asked() > 0, router.mappings()]).to.deep.equal([true, []])
  })

  it('refuses what a broken router says, warns with the cause, and goes on', async () => {
    const first = lab.addHost()
    await serve(first)

    await Promise.all(Object.entries({
      endless: 'an HTTP answer of over 65536 bytes',
      headers: 'a malformed HTTP answer (HPE_HEADER_OVERFLOW)',
      garbage: 'a malformed HTTP answer (HPE_INVALID_CONSTANT)',
      dripping: 'no whole HTTP answer within 5 s',
      redirect: 'HTTP status 302 for its description'
    }).map(async ([fault, reason]) => {
      const home = lab.addHost({ nat: 'symmetric' })
      await home.nat.namespace.spawn([process.execPath, BROKEN_ROUTER, fault]).stdout.line()
      const { code, stderr } = await run(home, `put ${fault} hello --port-mapping --bootstrap ${first.ip}:4000`)

      expect(stderr).to.include(`warning: the router at 192.168.1.1 mapped no port (PCP: a malformed answer of 1400 bytes; NAT-PMP: a malformed answer of 1400 bytes; UPnP: ${reason})`)
      expect(code).to.equal(0)
    }))
  })
})
