import { expect } from 'aegir/chai'
import { advise } from '../../src/cli/doctor/advice.ts'
import { examineHost } from '../../src/cli/doctor/host.ts'
import { LINK_CHECKS } from '../../src/cli/doctor/link-advice.ts'
import { examineLink } from '../../src/cli/doctor/link.ts'
import { PacketKind } from '../../src/wire/index.ts'
import { World } from '../helpers/network.ts'
import { LOOPBACK, User } from './helpers.ts'

describe('the advice on a host', () => {
  const JOINED = { nat: 'global', provisional: false, translated: false, local: false, observers: 3, rendezvous: 3, proxies: 0, fixedPort: true }

  async function adviceOn (host): Promise<string[]> {
    return advise({ ...JOINED, host: examineHost(await new World(1).add(host)) }).slice(1)
  }

  it('is none for an ordinary one', async () => {
    expect(await adviceOn({ families: [4, 6], receiveBuffer: { size: 4_194_304 } })).to.deep.equal([])
  })

  it('tells what came of port mapping, and where a second NAT is in the way', async () => {
    const host = examineHost(await new World(1).add({}))
    const mapped = { state: 'mapped', protocol: 'upnp', outsidePort: 4000, routerAddress: '203.0.113.7' }

    for (const [portMapping, words] of [
      [{ state: 'unneeded' }, 'no router was asked'],
      [{ state: 'failed', lastFailure: 'the cause' }, 'Port mapping failed: the cause.'],
      [mapped, 'Only a node outside this network can test it'],
      [{ ...mapped, reachable: true }, 'A stranger came in through port 4000'],
      [{ ...mapped, reachable: false }, 'this host\'s firewall'],
      [{ ...mapped, reachable: false, routerAddress: '100.64.0.7' }, '100.64.0.7, is not public']
    ]) {
      const advice = advise({ ...JOINED, host, portMapping }).slice(1)

      expect(advice).to.have.lengthOf(1)
      expect(advice[0]).to.include(words)
    }

    expect(advise({ ...JOINED, host, portMapping: { ...mapped, reachable: false }, seenAt: '11.9.9.9' }).at(-1)).to.include('is not the 11.9.9.9 that others see, so another NAT')
  })

  for (const [kind, host, words] of [
    ['interfaces that cannot be listed', { listsInterfaces: false }, 'cannot be listed (getifaddrs EACCES'],
    ['several addresses', { ip: ['11.9.0.1', '11.9.0.2'] }, 'several addresses (11.9.0.1, 11.9.0.2)'],
    ['a NAT64', { nat: { nat64: true } }, 'the NAT64 at 64:ff9b::/96'],
    ['IPv6 with no NAT64', { families: [6] }, 'needs a bootstrap node with IPv6'],
    ['a narrow link', { link: { mtu: 1420 } }, 'an MTU of 1420. Packets are kept small enough'],
    ['a link too narrow for our packets', { link: { mtu: 1200 } }, 'Raise it to 1280'],
    ['a small socket buffer', { receiveBuffer: {} }, 'only 212,992 bytes']
  ]) {
    it(`names ${kind}, and nothing else`, async () => {
      const advice = await adviceOn(host)

      expect(advice).to.have.lengthOf(1)
      expect(advice[0]).to.include(words)
    })
  }
})

describe('the advice on a link', () => {
  async function adviceOn (host, { measure = false, before = (_world) => {}, after = async (_world, _node) => {} } = {}): Promise<string> {
    const world = await World.create(1, { servers: 3 })
    before(world)
    const node = await world.add({ nat: 'port-restricted', ...host })
    await after(world, node)
    const link = await world.run(examineLink(node, measure, new AbortController().signal))

    return LINK_CHECKS.map(check => check(link)).filter(Boolean).join('\n')
  }

  const dropHandshakes = (world): void => { world.network.filter(({ data }) => data[0] !== PacketKind.initiation) }

  it('is none for an ordinary one', async () => {
    expect(await adviceOn({})).to.equal('')
  })

  it('names a long round trip', async () => {
    expect(await adviceOn({ link: { delay: 400 } })).to.match(/^The link is slow: a round trip takes 840 ms.*$/)
  })

  it('names a change of network', async () => {
    const after = async (world, { host }): Promise<void> => {
      host.moveTo(world.network.addNat())
      await world.advance(3000)
    }

    expect(await adviceOn({}, { after })).to.match(/^The host's addresses changed.*$/)
  })

  it('names handshakes that are dropped, which also leave nobody to measure the NAT with', async () => {
    expect(await adviceOn({}, { before: dropHandshakes, measure: true })).to.match(/^Requests are answered, but no handshake.*\nThe NAT's time-out could not be measured/)
  })

  for (const [timeout, words] of [[10, 'within 14 s'], [15, 'within 19 s'], [20, 'within 28 s'], [30, 'for at least 28 s']]) {
    it(`tells of a NAT that forgets after ${timeout} s, when asked`, async () => {
      expect(await adviceOn({ nat: { kind: 'port-restricted', timeout: timeout * 1000 } }, { measure: true })).to.include(words)
    })
  }
})

describe('a node that meets its first server after its start', () => {
  it('is ready only once it is registered there', async () => {
    const world = new World(2)
    const [server, node] = [await world.add(), await world.add({ nat: 'port-restricted' })]
    const met = new Promise(resolve => node.nodeManager.addEventListener('contact:added', resolve))

    node.nodeManager.join([server.address]).catch(() => {})
    await world.run(met.then(async () => node.dtun.ready()))

    expect(node.dtun.getRendezvous()).to.have.length(1)
  })
})

describe('doctor, with no socket in the family of its bootstrap address', () => {
  const user = new User()

  after(async () => user.leave())

  it('says that it sent nothing, and blames no firewall', async () => {
    const { advice } = JSON.parse((await user.run(`doctor --json ${LOOPBACK} --bootstrap [::1]:4000`)).stdout.toString())

    expect(advice[0]).to.include('No packet was sent').and.include('--listen')
    expect(advice.join()).not.to.include('firewall')
  })
})

describe('a host that grants small socket buffers', () => {
  const env = { NODE_OPTIONS: `--import ${new URL('../helpers/small-buffer.js', import.meta.url)}` }
  const user = new User()

  after(async () => user.leave())

  it('is told the sysctl by serve and by doctor', async () => {
    const [warning, doctor] = await Promise.all([user.start(`serve ${LOOPBACK}`, { env }).stderr.line(), user.run(`doctor --json ${LOOPBACK}`, { env })])
    const sysctl = /only 212,992 bytes.* sysctl -w (net\.core\.rmem_max|kern\.ipc\.maxsockbuf)=\d+/

    expect(warning).to.match(sysctl)
    expect(JSON.parse(doctor.stdout.toString()).advice.at(-1)).to.match(sysctl)
  })
})
