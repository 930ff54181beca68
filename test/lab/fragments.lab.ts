import { randomBytes } from 'node:crypto'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { output, start } from './tesseras.ts'

const DROP_ICMP = 'table inet deaf { chain in { type filter hook input priority 0; icmp type destination-unreachable drop; icmpv6 type packet-too-big drop; }; }'
const HOPS = [[4, 1492, true], [4, 1280, true], [4, 1400, false], [6, 1280, true], [6, 1492, false]]

describe('a stream across a narrow hop', () => {
  const data = randomBytes(5_000_000)
  let lab

  beforeEach(() => { lab = new Lab() })
  afterEach(() => { lab.close() })

  HOPS.forEach(([family, mtu, icmp]) => {
    it(`makes no IPv${family} fragment at ${mtu} bytes ${icmp ? 'with' : 'without'} ICMP, whatever the kernel has learnt before`, async () => {
      const [sender, receiver] = [lab.addHost({ ipv6: true }), lab.addHost({ ipv6: true, mtu })]
      const ip = family === 4 ? receiver.ip : receiver.ipv6

      if (!icmp) {
        sender.namespace.nft(DROP_ICMP)
      }

      sender.namespace.exec([process.execPath, '--eval', `require('dgram').createSocket('udp${family}').send(Buffer.alloc(${family === 4 ? 1472 : 1452}), 9, '${ip}', () => setTimeout(process.exit, 100))`])
      expect(sender.namespace.exec(['ip', 'route', 'get', ip]).includes(`mtu ${mtu}`)).to.equal(icmp)

      const listener = start(receiver, 'listen --json --listen 0.0.0.0:4000 --listen [::]:4000', '')
      const { peerId } = JSON.parse(await listener.stderr.line())
      await output(sender, `connect /ip${family}/${ip}/udp/4000/p2p/${peerId}`, data)

      expect((await listener.exited()).stdout.equals(data)).to.equal(true)
      expect(lab.fragments()).to.equal(0)
    })
  })
})
