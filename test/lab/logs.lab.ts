import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { serve, start } from './tesseras.ts'

describe('the debug log of a punch that fails across the kernel\'s NATs', () => {
  let lab, join

  before(async () => {
    lab = new Lab()

    const host = lab.addHost()
    await serve(host)
    join = `--bootstrap ${host.ip}:4000`

    for (let i = 0; i < 3; i++) {
      await serve(lab.addHost(), join)
    }
  })

  after(() => { lab.close() })

  /**
   * Pings until the caller's log says that the punch has failed, and returns that line
   */
  async function failure (caller, callee): Promise<string> {
    const { peerId } = await serve(callee, join)
    const ping = start(caller, `ping ${peerId} ${join}`, '', { DEBUG: 'libp2p:tesseras:*' })

    return ping.stderr.line(new RegExp(`libp2p:tesseras:dtun punch to ${peerId} (failed|ended)`), 30_000)
  }

  it('names the step and two symmetric NATs', async () => {
    expect(await failure(lab.addHost({ nat: 'symmetric' }), lab.addHost({ nat: 'symmetric' }))).to.contain('failed at step probe: no probe got through to us; both NATs are symmetric')
  })

  it('names the step and a firewall that drops only our packets', async () => {
    const [caller, callee] = [lab.addHost({ nat: 'port-restricted' }), lab.addHost({ nat: 'port-restricted' })]
    callee.nat.namespace.nft(`table ip block { chain in { type filter hook prerouting priority -300; ip saddr ${caller.outsideIp} drop; }; }`)

    expect(await failure(caller, callee)).to.contain('failed at step birthday: the peer\'s probes get through to us, but our handshake failed, even with guessing; the usual causes are a firewall')
  })
})
