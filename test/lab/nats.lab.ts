import { expect } from 'aegir/chai'
import { NAT_KINDS } from '../../src/testing/index.ts'
import { Lab } from './harness/index.ts'
import { openSocket } from './harness/udp.ts'
import type { Address } from '../../src/wire/address.ts'

const CONES = ['full-cone', 'port-restricted']
const hostOf = ({ host }: Address): string => host
const portOf = ({ port }: Address): number => port

const EXPECTED = {
  public: { onePort: true, admitsStrangers: true, keepsPortAfterProbe: true },
  'full-cone': { onePort: true, admitsStrangers: true, keepsPortAfterProbe: true },
  'port-restricted': { onePort: true, admitsStrangers: false, keepsPortAfterProbe: true },
  'port-changing': { onePort: true, admitsStrangers: false, keepsPortAfterProbe: false },
  symmetric: { onePort: false, admitsStrangers: false, keepsPortAfterProbe: false }
}

// The kernel carries a packet all the way within the call that sends it. So a
// packet was dropped if one sent after it comes first, and no test need wait.
describe('the kernel lab\'s NATs', () => {
  let lab, server, serverOtherPort, stranger
  let port = 5000

  async function seenBy (observer, socket): Promise<Address> {
    await socket.send(`hello ${socket.address.port}`, observer.address)

    const { host, port } = await observer.next(`hello ${socket.address.port}`)

    return { host, port }
  }

  /**
   * The texts that have arrived so far, found by having the server send a last one
   */
  async function arrivals (socket, outside): Promise<string[]> {
    const texts = []

    await server.send('last', outside)

    for (let packet = await socket.next(); packet.text !== 'last'; packet = await socket.next()) {
      texts.push(packet.text)
    }

    return texts
  }

  before(async () => {
    lab = new Lab()

    const serverHost = lab.addHost()

    server = await openSocket(serverHost, 4000)
    serverOtherPort = await openSocket(serverHost, 4001)
    stranger = await openSocket(lab.addHost(), 4000)

    // the first packet over a link waits for ARP
    await seenBy(server, stranger)
  })

  after(() => lab?.close())

  NAT_KINDS.forEach(kind => {
    const { onePort, admitsStrangers, keepsPortAfterProbe } = EXPECTED[kind]

    describe(kind, () => {
      let host, socket, outside

      before(() => { host = lab.addHost({ nat: kind }) })

      beforeEach(async () => {
        socket = await openSocket(host, port++)
        outside = await seenBy(server, socket)
      })

      it(onePort ? 'shows everyone the socket\'s own port' : 'shows each destination another port', async () => {
        const seen = [outside, await seenBy(serverOtherPort, socket), await seenBy(stranger, socket)]

        expect(seen.map(hostOf)).to.deep.equal(Array(3).fill(host.outsideIp))
        expect(host.outsideIp === host.ip).to.equal(kind === 'public')

        if (onePort) {
          expect(seen).to.deep.equal(Array(3).fill(socket.address))
        } else {
          // two of the three random ports may be equal by chance
          expect(new Set(seen.map(portOf)).size).to.be.above(1)
        }
      })

      it(admitsStrangers ? 'lets anyone in' : 'lets in only the address and port that it sent to', async () => {
        await stranger.send('other host', outside)
        await serverOtherPort.send('other port', outside)
        await server.send('reply', outside)

        expect(await arrivals(socket, outside)).to.deep.equal(admitsStrangers ? ['other host', 'other port', 'reply'] : ['reply'])
      })

      it(`${keepsPortAfterProbe ? 'keeps' : 'changes'} its port toward a peer that probed it first`, async () => {
        await stranger.send('early', outside)

        expect((await seenBy(stranger, socket)).port === outside.port).to.equal(keepsPortAfterProbe)
      })

      it('sends a low-TTL packet that does not reach the far side', async () => {
        await socket.send('opener', stranger.address, { ttl: 5 })
        await socket.send('ordinary', stranger.address)

        expect((await stranger.next()).text).to.equal('ordinary')
      })

      if (onePort && !admitsStrangers) {
        it('is opened by that packet, and then keeps its port', async () => {
          await socket.send('opener', stranger.address, { ttl: 5 })
          await stranger.send('probe', outside)

          expect(await arrivals(socket, outside)).to.deep.equal(['probe'])
          expect(await seenBy(stranger, socket)).to.deep.equal(outside)
        })
      }
    })
  })

  it('a port that has changed is used for all new peers, while old ones keep theirs', async () => {
    const socket = await openSocket(lab.addHost({ nat: 'port-changing' }), port++)
    const outside = await seenBy(server, socket)

    await stranger.send('early', outside)

    const changed = await seenBy(stranger, socket)

    expect(changed).to.not.deep.equal(outside)
    expect([await seenBy(serverOtherPort, socket), await seenBy(server, socket)]).to.deep.equal([changed, outside])
  })

  it('a full cone opens no port that was not used', async () => {
    const host = lab.addHost({ nat: 'full-cone' })
    const socket = await openSocket(host, port++)

    await seenBy(server, await openSocket(host, port++))
    await stranger.send('too soon', socket.address)

    expect(await arrivals(socket, await seenBy(server, socket))).to.deep.equal([])
  })

  CONES.forEach(kind => {
    it(`hosts behind one ${kind} NAT share its address, and reach each other on the LAN`, async () => {
      const nat = lab.addNat(kind)
      const hosts = [nat.addHost(), nat.addHost()]
      const shared = port++
      const [a, b] = await Promise.all(hosts.map(async host => openSocket(host, shared)))
      const seen = [await seenBy(server, a), await seenBy(server, b)]

      expect(seen.map(hostOf)).to.deep.equal([nat.ip, nat.ip])
      expect(seen[0].port).to.not.equal(seen[1].port)

      await a.send('neighbour', { host: hosts[1].ip, port: shared })
      expect(await b.next()).to.deep.equal({ text: 'neighbour', host: hosts[0].ip, port: shared })

      await stranger.send('stranger', seen[1])
      expect(await arrivals(b, seen[1])).to.deep.equal(kind === 'full-cone' ? ['stranger'] : [])
      expect(await arrivals(a, seen[0])).to.deep.equal([])
    })
  })
})
