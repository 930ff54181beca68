import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { run, serve } from './tesseras.ts'

describe('a node behind a Linux NAT whose connection tracking forgets after 10 s', function () {
  this.timeout(180_000)
  let lab

  before(() => { lab = new Lab() })
  after(() => { lab.close() })

  it('takes every call, whenever it comes', async () => {
    const first = lab.addHost()
    const bootstrap = `--bootstrap ${first.ip}:4000`
    await serve(first)
    await Promise.all([serve(lab.addHost(), bootstrap), serve(lab.addHost(), bootstrap)])

    const router = lab.addNat('port-restricted')
    router.namespace.sysctl({ 'netfilter/nf_conntrack_udp_timeout': 10, 'netfilter/nf_conntrack_udp_timeout_stream': 10 })
    const { peerId } = await serve(router.addHost(), bootstrap)

    for (let i = 0; i < 3; i++) {
      // the kernel's clock cannot be advanced, and each call refreshes the mappings that it uses
      await sleep(12_000)
      const { code, stderr } = await run(lab.addHost({ nat: 'port-restricted' }), `ping ${peerId} --count 1 ${bootstrap}`)

      expect(code, String(stderr)).to.equal(0)
    }
  })
})
