import { randomBytes } from 'node:crypto'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { run, start } from './tesseras.ts'

const FAMILIES = [4, 6]
const FAST = process.env.TESSERAS_FAST_PATH !== '0'
const SMALL_BUFFERS = { NODE_OPTIONS: `--import ${new URL('../helpers/small-buffer.js', import.meta.url)}` }

/**
 * Counts the packets that a host receives, by whether they have more than 1,232 bytes of payload
 */
const COUNT_LARGE = 'table inet sizes { chain in { type filter hook input priority 0; udp length > 1240 counter; }; }'

describe(`hosts ${FAST ? 'on the fast path' : 'on node:dgram'}`, () => {
  const data = randomBytes(5_000_000)
  let lab

  async function send (sender, receiver, ip, env?): Promise<void> {
    const listener = start(receiver, 'listen --json --listen 0.0.0.0:4000 --listen [::]:4000', '')
    const { peerId } = JSON.parse(await listener.stderr.line())

    expect((await start(sender, `connect /ip${ip.includes(':') ? 6 : 4}/${ip}/udp/4000/p2p/${peerId}`, data, env).exited()).code).to.equal(0)
    expect((await listener.exited()).stdout.equals(data)).to.equal(true)
  }

  beforeEach(() => { lab = new Lab() })
  afterEach(() => { lab.close() })

  it('are told so by doctor', async () => {
    const { fastPath } = JSON.parse((await run(lab.addHost(), 'doctor --json')).stdout.toString())
    const expected = FAST ? { used: true } : { used: false, reason: 'TESSERAS_FAST_PATH is 0' }

    expect(fastPath).to.deep.equal({ socket: expected, cipher: expected })
  })

  FAMILIES.forEach(family => {
    it(`send ${FAST ? 'full' : 'no full'} IPv${family} packets past a router, on a wire with no offloads`, async () => {
      const [sender, receiver] = [lab.addHost({ ipv6: true }), lab.addHost({ ipv6: true })]

      sender.namespace.exec('ethtool -K eth0 tx-udp-segmentation off'.split(' '))
      receiver.namespace.nft(COUNT_LARGE)
      await send(sender, receiver, family === 4 ? receiver.ip : receiver.ipv6)

      const large = Number(/packets (\d+)/.exec(receiver.namespace.exec('nft list table inet sizes'.split(' ')))[1])

      expect(large).to.be.within(...FAST ? [data.length / 1500 / 2, data.length / 1000] : [0, 0])
      expect(lab.fragments()).to.equal(0)
    })
  })

  it('stream from a device that computes no checksums', async () => {
    const [sender, receiver] = [lab.addHost(), lab.addHost()]

    sender.namespace.exec('ethtool -K eth0 tx off'.split(' '))
    await send(sender, receiver, receiver.ip)
  })

  it('stream through a queue that is longer than their send buffer', async () => {
    const [sender, receiver] = [lab.addHost(), lab.addHost()]

    sender.namespace.exec('tc qdisc add dev eth0 root tbf rate 100mbit burst 64k limit 4m'.split(' '))
    await send(sender, receiver, receiver.ip, { ...SMALL_BUFFERS, SOCKET_BUFFER: '4096' })

    const [names, counts] = sender.namespace.exec(['cat', '/proc/net/snmp']).split('\n').filter(line => line.startsWith('Udp:')).map(line => line.split(' '))

    expect(Number(counts[names.indexOf('SndbufErrors')])).to.be.above(0)
  })

  it('drop what outruns a slow link, once a megabyte waits for the send buffer', async () => {
    const [sender, receiver] = [lab.addHost(), lab.addHost()]
    sender.namespace.exec('tc qdisc add dev eth0 root tbf rate 1mbit burst 64k limit 30m'.split(' '))

    const outcome = sender.namespace.exec([process.execPath, '--input-type=module', '--eval', `
      const { systemNetwork } = await import('${new URL('../../dist/src/platform/node.js', import.meta.url)}')
      const errors = []
      const socket = await systemNetwork.bind({ host: '0.0.0.0', port: 0 }, { onPacket () {}, onError: code => errors.push(code) }, { native: true })

      for (let i = 0; i < 20_000; i++) socket.send(new Uint8Array(1200), { host: '${receiver.ip}', port: 9 })
      console.log(JSON.stringify({ codes: [...new Set(errors)], taken: 20_000 - errors.length }))
      process.exit()
    `])
    const { codes, taken } = JSON.parse(outcome)

    expect(codes).to.deep.equal(['ENOBUFS'])

    // the kernel's own buffer holds up to 8 MiB more
    expect(taken * 1200).to.be.within(2 ** 20, 9 * 2 ** 20)
  })

  it('stream across a hop that is narrower than the base size, in fragments', async () => {
    const [sender, receiver] = [lab.addHost(), lab.addHost({ mtu: 1000 })]

    await send(sender, receiver, receiver.ip)

    expect(lab.fragments()).to.be.above(0)
  })
})
