import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { Page } from './harness/page.ts'

describe('a web port\'s WebRTC, with a client that breaks the rules', () => {
  let lab, page

  async function start (web = {}): Promise<any> {
    const server = await Page.open(lab.addHost(), 'node', new URL('webrtc-node.js', import.meta.url))
    const addresses = await server.call('start', web)
    const [udp, tcp] = ['udp', 'tcp'].map(transport => addresses.find(address => address.includes(`/${transport}/443/webrtc-direct`)))

    return { server, udp, tcp }
  }

  before(async () => {
    lab = new Lab()
    page = await Page.open(lab.addHost({ nat: 'port-restricted' }), 'chromium', new URL('webrtc-page.js', import.meta.url))
  })

  after(() => { lab.close() })

  it('hangs up on too long a message, on text and on a second channel', async () => {
    const { server, udp, tcp } = await start()

    for (const address of [udp, tcp]) {
      for (const how of [1281, 200_000, 'text', 'second channel']) {
        await page.call('misbehave', address, how)
      }
    }

    const { web, webrtc } = await server.call('stats')
    expect([web.received, webrtc.malformed]).to.deep.equal([0, 6])
  })

  it('counts clients over UDP and over TCP against the same cap', async () => {
    const { server, udp, tcp } = await start({ maxConnectionsPerIp: 2 })

    expect(await page.call('hold', [udp, tcp, udp])).to.deep.equal([true, true, false])
    expect((await server.call('stats')).web_refused.ipFull).to.be.above(0)
  })

  it('keeps no socket for a client that ends at once', async () => {
    expect(await (await start()).server.call('cutShort')).to.be.at.most(0)
  })

  it('outlives a client that comes when descriptors are running out', async () => {
    const { server } = await start({ handshakeTimeout: 500 })

    for (const spare of [2, 3, 4, 5, 6]) {
      await server.call('knockWithFewDescriptors', spare)
    }

    expect((await server.call('stats')).webrtc.opened).to.equal(0)
  })
})
