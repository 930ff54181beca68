/* eslint-disable no-console */
import { setTimeout } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { serve } from './tesseras.ts'
import type { Host } from './harness/index.ts'

const SCRIPT = fileURLToPath(new URL('stream-node.js', import.meta.url))
const MIB = 2 ** 20

interface StreamNode {
  contact: { peer: string, addresses: string[] }
  tell(command: string, options: object): void
  ask(command: string, options: object): Promise<any>
}

async function startNode (host: Host, init = {}): Promise<StreamNode> {
  const child = host.spawn([process.execPath, SCRIPT, JSON.stringify(init)])
  const answer = async (): Promise<any> => JSON.parse(await child.stdout.line(/^/, 100_000))
  const tell = (command, options): void => { child.stdin.write(`${JSON.stringify({ command, ...options })}\n`) }

  return { contact: await answer(), tell, ask: async (command, options) => { tell(command, options); return answer() } }
}

async function expectResent (sender: StreamNode, receiver: StreamNode, options: object, most: number): Promise<void> {
  const { errors, sent, resent } = await sender.ask('send', { ...receiver.contact, ...options })

  console.log(`      resent ${(100 * resent / sent).toFixed(1)}% of ${sent} segments`)
  expect(errors).to.be.empty()
  expect(resent / sent).to.be.below(most)
}

describe('streams, on the kernel\'s own links', () => {
  let lab: Lab

  beforeEach(() => { lab = new Lab() })
  afterEach(() => { lab.close() })

  it('pause under 6 s when the receiver loses its interface for 2 s and gets another', async () => {
    const { addresses: bootstrap } = await serve(lab.addHost())
    await serve(lab.addHost(), `--bootstrap ${bootstrap[0]}`)

    const [near, far] = [lab.addHost(), lab.addHost({ nat: 'port-restricted' })]
    const [sender, receiver] = [await startNode(near, { bootstrap }), await startNode(far, { bootstrap })]

    sender.tell('send', { peer: receiver.contact.peer, size: 2 ** 50 })
    await receiver.ask('receive', { size: MIB })

    // whether the last segment to arrive ends a burst is a matter of chance, so once would prove little
    for (let move = 1; move <= 4; move++) {
      const nat = lab.addNat('port-restricted')

      far.namespace.ip('link delete eth0')
      await setTimeout(2000)
      nat.namespace.ip(`link add moved up master lan type veth peer name eth0 netns ${far.namespace.name}`)
      far.namespace.ip('link set eth0 up', `address add 192.168.1.${100 + move}/24 dev eth0`, 'route add default via 192.168.1.1')

      const { longestPause } = await receiver.ask('receive', { size: 4 * MIB })

      console.log(`      longest pause so far: ${longestPause.toFixed(0)} ms`)
      expect(longestPause).to.be.within(2000, 6000)
    }
  })

  it('resend under 5% through a policer', async () => {
    const [near, far] = [lab.addHost(), lab.addHost()]

    far.namespace.nft('table netdev policer { chain arrival { type filter hook ingress device eth0 priority 0; meta l4proto udp limit rate over 2500 kbytes/second drop; }; }')

    await expectResent(await startNode(near), await startNode(far), { size: 40 * MIB }, 0.05)
  })

  it('resend under 5% into a shallow buffer', async () => {
    const [near, far] = [lab.addHost(), lab.addHost()]

    near.namespace.exec('tc qdisc add dev eth0 root tbf rate 20mbit burst 15k limit 6k'.split(' '))

    await expectResent(await startNode(near), await startNode(far), { size: 20 * MIB }, 0.05)
  })

  it('resend under 2% on loopback with a socket buffer of 212,992 bytes', async () => {
    const host = lab.addHost()
    const init = { receiveBuffer: 212_992 }

    await expectResent(await startNode(host, init), await startNode(host, init), { size: 1024 * MIB }, 0.02)
  })

  it('resend under 5% when 200 go to one peer on loopback', async () => {
    const host = lab.addHost()

    await expectResent(await startNode(host), await startNode(host), { streams: 200, size: MIB / 2 }, 0.05)
  })

  it('are not reset when 5 processes open 200 each at once', async () => {
    const host = lab.addHost()
    const [server, ...callers] = await Promise.all(Array.from({ length: 6 }, async () => startNode(host)))
    const results = await Promise.all(callers.map(async caller => caller.ask('send', { ...server.contact, streams: 200, size: 1024 })))

    expect(results.flatMap(({ errors }) => errors)).to.be.empty()
  })
})
