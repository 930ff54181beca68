import { expect } from 'aegir/chai'
import { advise } from '../../src/cli/doctor/advice.ts'
import { examineHost } from '../../src/cli/doctor/host.ts'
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

describe('a host that grants small socket buffers', () => {
  const env = { NODE_OPTIONS: `--import ${new URL('small-buffer.js', import.meta.url)}` }
  const user = new User()

  after(async () => user.leave())

  it('is told the sysctl by serve and by doctor', async () => {
    const [warning, doctor] = await Promise.all([user.start(`serve ${LOOPBACK}`, { env }).stderr.line(), user.run(`doctor --json ${LOOPBACK}`, { env })])
    const sysctl = /only 212,992 bytes.* sysctl -w (net\.core\.rmem_max|kern\.ipc\.maxsockbuf)=\d+/

    expect(warning).to.match(sysctl)
    expect(JSON.parse(doctor.stdout.toString()).advice.at(-1)).to.match(sysctl)
  })
})
