import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { Page } from './harness/page.ts'
import { serve } from './tesseras.ts'

const PEER = new URL('web-peer.js', import.meta.url)
const CLIENTS = [['chromium', true], ['chromium', false], ['firefox', true]] as const
const ECHOES = { rdp: true, libp2p: true, datagram: 'pong' }

describe('browsers behind NATs, on an https page', () => {
  const dataDir = mkdtempSync(join(tmpdir(), 'tesseras-browsers-'))
  const flags = `--listen 0.0.0.0:4000 --web 0.0.0.0:4000 --data-dir ${dataDir}`
  const pages = []
  let lab, serverHost, server, terminal, symmetric

  const addressFor = (udp): string => server.web.find(address => address.includes(`/${udp ? 'udp' : 'tcp'}/4000/webrtc-direct`))

  async function open (engine, udp): Promise<any> {
    const host = lab.addHost({ nat: 'port-restricted' })

    // the two ways in race, so the one that is not under test is shut
    host.nat.namespace.nft(`table inet office { chain out { type filter hook forward priority 0; meta l4proto ${udp ? 'tcp' : 'udp'} drop; }; }`)

    return Page.open(host, engine, PEER)
  }

  before(async () => {
    lab = new Lab()
    serverHost = lab.addHost()
    server = await serve(serverHost, flags)
    await Promise.all([1, 2].map(async () => serve(lab.addHost(), `--bootstrap ${serverHost.ip}:4000`)))

    terminal = await Page.open(lab.addHost({ nat: 'port-restricted' }), 'node', PEER)
    Object.assign(terminal, await terminal.call('join', [`${serverHost.ip}:4000`]))
    symmetric = await Page.open(lab.addHost({ nat: 'symmetric' }), 'node', PEER)
    await symmetric.call('join', [`${serverHost.ip}:4000`])
  })

  after(() => {
    lab.close()
    rmSync(dataDir, { recursive: true })
  })

  CLIENTS.forEach(([engine, udp]) => {
    const name = `${engine} ${udp ? 'with UDP' : 'with all UDP dropped'}`

    describe(name, () => {
      let page

      before(async () => {
        page = await open(engine, udp)
        pages.push(page)
      })

      it('says that a wrong certhash is wrong', async () => {
        const address = addressFor(udp)

        expect(await page.call('failToJoin', [address.replace(/(?<=certhash\/.{8}).{8}/, 'AAAAAAAA')])).to.include('does not match the certhash')
      })

      it('joins by the ready line', async () => {
        Object.assign(page, await page.call('join', server.web))

        expect(page).to.include({ protocol: 'https:', carrier: udp ? 'webrtc' : 'webrtc-tcp' })
      })

      it('puts and gets', async () => {
        await page.call('put', `from ${name}`, 'up')
        await terminal.call('put', `for ${name}`, 'down')

        expect([await terminal.call('get', `from ${name}`), await page.call('get', `for ${name}`)]).to.deep.equal([['up'], ['down']])
      })

      it('watches a key by push, as a Node peer behind a symmetric NAT does', async () => {
        const [key, large] = [`watched by ${name}`, 'x'.repeat(20_000)]
        const both = async (...call): Promise<unknown> => Promise.all([page, symmetric].map(async peer => peer.call(...call)))

        expect(await both('watch', key)).to.deep.equal([[], []])

        for (const [write, state] of [[['put', key, 'small'], ['small']], [['put', key, large], [large, 'small']], [['remove', key], []]]) {
          await terminal.call(...write)
          expect(await both('nextState')).to.deep.equal([state, state])
        }

        expect(Math.min(...await both('endWatch') as number[])).to.be.at.least(3)
      })

      it('is called by a Node peer behind another NAT, and calls it', async () => {
        expect(await terminal.call('call', page.peerId)).to.deep.equal(ECHOES)
        expect(await page.call('call', terminal.peerId)).to.deep.equal(ECHOES)
      })
    })
  })

  describe('together', () => {
    it('each calls the next', async () => {
      for (const [index, page] of pages.entries()) {
        expect(await page.call('call', pages[(index + 1) % pages.length].peerId)).to.deep.equal(ECHOES)
      }
    })

    it('meet each other and the Node peer by a topic', async () => {
      const members = [...pages, terminal]

      await Promise.all(members.map(async member => {
        expect(await member.call('meet', 'room', pages.length)).to.have.members(members.filter(other => other !== member).map(({ peerId }) => peerId))
      }))
      await Promise.all(members.map(async member => member.call('leave', 'room')))
    })

    it('let the node exit, and come back when it has restarted at the same addresses', async () => {
      server.process.kill()
      expect((await server.process.exited()).code).to.equal(0)

      // sooner than a browser would notice silence
      for (const page of pages) {
        await page.call('untilCutOff', 3000)
      }

      expect((await serve(serverHost, flags)).web).to.deep.equal(server.web)

      for (const page of pages) {
        await page.call('untilItGets', 'for chromium with UDP', 40_000)
      }
    })
  })
})
