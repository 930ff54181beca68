import { randomBytes } from 'node:crypto'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { Lab } from './harness/index.ts'
import { output, serve, start } from './tesseras.ts'
import type { Host, Outcome } from './harness/index.ts'

const SCRIPT = fileURLToPath(new URL('transfer-node.js', import.meta.url))
const MB = 1_000_000

type Ask = (command: string, options?: object) => Promise<any>

describe('a host with no UDP', () => {
  let lab: Lab
  let servers: Array<Awaited<ReturnType<typeof serve>> & { host: Host }>
  let bootstrap: string

  beforeEach(async () => {
    lab = new Lab()
    servers = []

    for (let i = 0; i < 3; i++) {
      const host = lab.addHost()
      servers.push({ host, ...await serve(host, `--web 0.0.0.0:443${i === 0 ? '' : ` --bootstrap ${bootstrap}`}`) })
      bootstrap = `${servers[0].host.ip}:4000`
    }
  })

  afterEach(() => { lab.close() })

  describe('whose only way out is an HTTP proxy', () => {
    let folder: string

    before(() => { folder = mkdtempSync(join(tmpdir(), 'tesseras-tinyproxy-')) })
    after(() => { rmSync(folder, { recursive: true }) })

    it('puts, calls and is called, and is told of a wrong password', async () => {
      const [office, proxy, home] = [lab.addHost({ nat: 'port-restricted' }), lab.addHost(), lab.addHost({ nat: 'symmetric' })]
      const config = join(folder, 'tinyproxy.conf')

      office.nat?.namespace.nft(`table ip office { chain out { type filter hook forward priority -1; iifname lan ip daddr ${proxy.ip} tcp dport 3128 accept; iifname lan drop; }; }`)
      writeFileSync(config, ['Port 3128', `Listen ${proxy.ip}`, 'Timeout 600', 'ConnectPort 443', 'BasicAuth ann s3cret', ''].join('\n'))
      await proxy.spawn(['tinyproxy', '-d', '-c', config]).stdout.line(/Accepting connections/)

      const env = (password = 's3cret'): object => ({ HTTPS_PROXY: `http://ann:${password}@${proxy.ip}:3128`, DEBUG: '*tesseras*' })
      const fromOffice = async (line: string, input: string | Buffer = '', password?: string): Promise<Outcome> => start(office, `${line} -b ${bootstrap}`, input, env(password)).exited()
      const refusal = fromOffice('get greeting', '', 'wrong-s3cret')

      const put = await fromOffice('put greeting hello')
      expect(put.code, put.stderr).to.equal(0)
      expect(await output(home, `get greeting -b ${bootstrap}`)).to.equal('hello')
      expect((await fromOffice('doctor')).stdout.toString()).to.match(/^Carrier +WebSocket with TLS, all through a proxy$/m).and.not.match(/^NAT/m)

      for (const [caller, callee] of [[office, home], [home, office]]) {
        const [there, back] = [randomBytes(MB), randomBytes(MB)]
        const listener = start(callee, `listen --json -b ${bootstrap}`, back, callee === office ? env() : {})
        const { peerId } = JSON.parse(await listener.stderr.line(/^\{"event":"ready"/))
        const [called, answered] = await Promise.all([start(caller, `connect ${peerId} -b ${bootstrap}`, there, caller === office ? env() : {}).exited(), listener.exited()])

        expect([called.code, called.stdout.equals(back), answered.code, answered.stdout.equals(there)]).to.deep.equal([0, true, 0, true])
      }

      const { code, stderr } = await refusal
      expect(code).to.equal(1)
      expect(stderr).to.match(/^tesseras: .*answered 40[17]: it refused the user name and password in HTTPS_PROXY/m)
      expect(stderr + put.stderr).to.not.include('s3cret')
    })
  })

  describe('in the middle of 100 MB', () => {
    async function startNode (host: Host): Promise<{ peer: string, ask: Ask }> {
      const child = host.spawn([process.execPath, SCRIPT, bootstrap])
      const answer = async (): Promise<any> => JSON.parse(await child.stdout.line(/^/, 60_000))

      return {
        ...await answer(),
        async ask (command, options) {
          child.stdin.write(`${JSON.stringify({ command, ...options })}\n`)

          return answer()
        }
      }
    }

    /**
     * Resolves once the first 10 MB are there, with 40 more on their way
     */
    async function startTransfer (from: Host, to: Host): Promise<{ sender: Ask, receiver: Ask, finish(): Promise<void> }> {
      const [near, far] = await Promise.all([startNode(from), startNode(to)])
      const [sender, receiver] = [near.ask, far.ask]

      await Promise.all([sender('watch', far), receiver('watch', near)])
      await sender('send', { peer: far.peer, size: 100 * MB })
      await sender('allow', { size: 50 * MB })
      await receiver('reach', { size: 10 * MB })

      return {
        sender,
        receiver,
        async finish () {
          await sender('allow', { size: 100 * MB })
          const [sent, received] = await Promise.all([sender('reach'), receiver('reach')])

          process.stdout.write(`      the longest pause was ${Math.round(received.longestPause)} ms\n`)
          expect([sent.error, received.error, received.bytes, received.sha256]).to.deep.equal([undefined, undefined, 100 * MB, sent.sha256])
        }
      }
    }

    Object.entries({ sender: 'falls silent', receiver: 'is killed' }).forEach(([role, loss]) => {
      it(`goes on as the ${role} when its web proxy ${loss}`, async () => {
        const [office, home] = [lab.addHost({ nat: 'port-restricted' }), lab.addHost({ nat: 'port-restricted' })]
        office.nat?.cable.blockUdp()

        const transfer = await (role === 'sender' ? startTransfer(office, home) : startTransfer(home, office))
        const { carrier, relay, bytes } = await transfer[role]('reach', { size: 0 })
        const [lost] = servers.filter(({ peerId }) => peerId === relay)
        expect(carrier).to.equal('wss')
        expect(bytes).to.be.below(50 * MB)

        if (loss === 'is killed') {
          lost.process.kill('SIGKILL')
        } else {
          lost.host.cable.setLoss(1)
        }

        await transfer.finish()
      })
    })

    it('moves to TCP when UDP is blocked, and back when it is freed', async () => {
      const office = lab.addHost({ nat: 'port-restricted' })
      const { sender, receiver, finish } = await startTransfer(office, lab.addHost({ nat: 'port-restricted' }))
      expect(await sender('direct')).to.include({ path: 'direct', carrier: 'udp' })

      office.nat?.cable.blockUdp()
      await sender('allow', { size: 90 * MB })
      await receiver('reach', { size: 60 * MB })
      expect(await sender('reach', { size: 0 })).to.include({ path: 'relayed', carrier: 'wss' })

      office.nat?.cable.blockUdp(false)
      expect(await sender('direct')).to.include({ path: 'direct', carrier: 'udp' })
      await finish()
      expect(await sender('reach')).to.include({ path: 'direct', carrier: 'udp' })
    })
  })
})
