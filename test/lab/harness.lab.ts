import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { openSocket } from './harness/udp.ts'

const HARNESS = new URL('harness/index.ts', import.meta.url).href

function namespacesOf (pid): string[] {
  return execFileSync('ip', ['netns', 'list'], { encoding: 'utf8' }).split('\n').filter(name => name.startsWith(`tesseras-${pid}-`))
}

/**
 * A process that is gone or going has left its network namespace
 */
function isInNamespace (pid): boolean {
  return existsSync(`/proc/${pid}/net/dev`) && readFileSync(`/proc/${pid}/net/dev`, 'utf8').includes('eth0')
}

describe('the kernel lab', () => {
  let lab

  beforeEach(() => { lab = new Lab() })
  afterEach(() => { lab.close() })

  it('runs a command with its input, environment, output and exit code', async () => {
    const outcome = await lab.addHost().run(['sh', '-c', 'cat; echo $WORD >&2; exit 3'], { input: 'in', env: { WORD: 'out' } })

    expect(outcome).to.deep.equal({ code: 3, signal: null, stdout: Buffer.from('in'), stderr: 'out\n' })
  })

  it('kills a command on request, when it overstays, and on closing', async () => {
    const host = lab.addHost()
    const [asked, late, left] = [0, 1, 2].map(() => host.spawn(['sh', '-c', 'echo $$; exec sleep 60']))

    expect(await asked.stdout.line()).to.equal(String(asked.pid))
    asked.kill()
    expect((await asked.exited()).signal).to.equal('SIGTERM')
    await expect(asked.stdout.line()).to.be.rejectedWith('ended with no line')
    await expect(late.exited(10)).to.be.rejectedWith('did not exit within 10 ms')

    await left.stdout.line()
    lab.close()
    expect((await left.exited()).signal).to.equal('SIGKILL')
    expect(namespacesOf(process.pid)).to.deep.equal([])
  })

  it('carries IPv6 between public hosts, but not with a low hop limit', async () => {
    const [a, b] = await Promise.all([0, 1].map(async () => openSocket(lab.addHost({ ipv6: true }), 4000, { family: 6 })))

    await a.send('low', b.address, { ttl: 5 })
    await a.send('six', b.address)

    expect(await b.next()).to.deep.equal({ text: 'six', host: '2001:db8:1::2', port: 4000 })
  })

  it('carries multicast on a LAN that has no way out', async () => {
    const lan = lab.addLan()
    const hosts = [lan.addHost(), lan.addHost(), lan.addHost()]
    const [a, ...others] = await Promise.all(hosts.map(async host => openSocket(host, 5353, { group: '224.0.0.251' })))

    await a.send('anyone', { host: '224.0.0.251', port: 5353 })

    for (const other of others) {
      expect(await other.next()).to.deep.equal({ text: 'anyone', host: hosts[0].ip, port: 5353 })
    }

    expect(hosts[0].namespace.exec(['ip', 'route', 'show', 'default'])).to.equal('')
  })

  it('loses the chosen share of packets in each direction', async () => {
    const lossy = lab.addHost()
    const [a, b] = await Promise.all([lossy, lab.addHost()].map(async host => openSocket(host, 4000)))

    for (const [from, to] of [[a, b], [b, a]]) {
      let arrived = 0

      await from.send('first', to.address)
      await to.next('first')
      lossy.cable.setLoss(0.5)
      await from.send('counted', to.address, { count: 200 })
      lossy.cable.setLoss(1)
      await from.send('cut', to.address, { count: 200 })
      lossy.cable.setLoss(0)
      await from.send('last', to.address)

      for (let packet = await to.next(); packet.text !== 'last'; packet = await to.next()) {
        expect(packet.text).to.equal('counted')
        arrived++
      }

      // seven standard deviations either way
      expect(arrived).to.be.within(50, 150)
    }
  })

  Object.entries({ 4: 28, 6: 48 }).forEach(([family, headers]) => {
    it(`counts the fragments of an IPv${family} packet over the MTU`, async () => {
      const hosts = [lab.addHost({ mtu: 1300, ipv6: true }), lab.addHost({ ipv6: true })]
      const [a, b] = await Promise.all(hosts.map(async host => openSocket(host, 4000, { family: Number(family) })))

      for (const [excess, fragments] of [[0, 0], [1, 2]]) {
        await a.send('x'.repeat(1300 - headers + excess), b.address)
        await b.next()

        expect(lab.fragments()).to.equal(fragments)
      }
    })
  })

  for (const ending of ['SIGINT', 'SIGTERM', 'an exception']) {
    it(`leaves nothing behind after ${ending}`, async () => {
      const child = spawn(process.execPath, ['--input-type=module', '-e', `
        import { Lab } from '${HARNESS}'
        console.log(await new Lab().addHost({ nat: 'symmetric' }).spawn(['sh', '-c', 'sleep 60 & echo $!; wait']).stdout.line())
        process.stdin.on('data', () => { throw new Error('failed') })
      `])
      const [grandchild] = await once(createInterface({ input: child.stdout }), 'line')

      expect(namespacesOf(child.pid)).to.have.length(3)
      expect(isInNamespace(grandchild)).to.be.true()

      if (ending === 'an exception') {
        child.stdin.write('fail')
      } else {
        child.kill(ending)
      }

      expect((await once(child, 'exit'))[0]).to.be.above(0)
      expect(namespacesOf(child.pid)).to.deep.equal([])
      expect(isInNamespace(grandchild)).to.be.false()
    })
  }

  it('says in one line why it cannot run', () => {
    const attempt = (prelude): unknown[] => {
      const { status, stderr } = spawnSync(process.execPath, ['-e', `${prelude}; import('${HARNESS}')`], { encoding: 'utf8' })

      return [status, stderr]
    }

    expect(attempt('process.geteuid = () => 1000')).to.deep.equal([1, 'The kernel lab cannot run: it needs root to make network namespaces\n'])
    expect(attempt('process.env.PATH = "/nowhere"')).to.deep.equal([1, 'The kernel lab cannot run: ip and nft not found; install iproute2 and nftables\n'])
  })
})
