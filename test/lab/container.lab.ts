import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { output, serve } from './tesseras.ts'

describe('a container that publishes 14000:4000', () => {
  let lab, container, join

  beforeEach(async () => {
    lab = new Lab()

    // the rules that Docker makes: masquerade on the way out, and one port on the way in
    container = lab.addHost({ nat: 'port-changing' })
    container.nat.namespace.nft(`table ip docker { chain publish { type nat hook prerouting priority dstnat; iifname eth0 udp dport 14000 dnat to ${container.ip}:4000; }; }`)

    const first = lab.addHost()
    join = `--bootstrap ${first.ip}:4000`
    await serve(first)
    await serve(lab.addHost(), join)
  })

  afterEach(() => { lab.close() })

  it('serves with --outside-port: strangers are sent there, and register, store and join through it', async () => {
    const outside = `/ip4/${container.outsideIp}/udp/14000`
    const node = await serve(container, `--outside-port 14000 --status-interval 100ms ${join}`)
    expect(node.addresses[0]).to.equal(`${outside}/p2p/${node.peerId}`)

    const stranger = lab.addHost({ nat: 'symmetric' })
    const { registrations } = JSON.parse(await output(stranger, `doctor --json ${join}`))
    expect(registrations).to.deep.include({ peerId: node.peerId, address: outside })

    await output(stranger, `put greeting hello ${join}`)
    await node.process.stdout.line(/"records":1\b/)
    expect(await output(lab.addHost({ nat: 'port-restricted' }), `get greeting --bootstrap ${outside}`)).to.equal('hello')
  })

  it('is told by doctor of the flag, and whether the number is right', async () => {
    const advice = async (flags): Promise<string> => JSON.parse(await output(container, `doctor --json --listen 0.0.0.0:4000 ${join}${flags}`)).advice.join()

    expect(await advice('')).to.include('give that number as --outside-port')
    expect(await advice(' --outside-port 14001')).to.include('No probe came in through the outside port, 14001')
    expect(await advice(' --outside-port 14000')).to.include('A probe came in through the outside port, 14000')
  })
})
