import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { makeCertificate } from '../../src/platform/web-port/x509.ts'
import { LOOPBACK, User, jsonLines } from './helpers.ts'

/**
 * The servers here have only IPv4, so a command with this socket has no UDP to them
 */
const NO_UDP = '--listen [::1]:0'

const webSockets = ({ web }: { web: string[] }): string[] => web.filter(address => address.includes('/ws'))

describe('cli: the web port', () => {
  let user: User

  async function serve (flags: string): Promise<any> {
    const running = user.start(`serve --json ${LOOPBACK} ${flags}`)

    return { ...running, ready: JSON.parse(await running.stdout.line()) }
  }

  beforeEach(() => { user = new User() })
  afterEach(async () => user.leave())

  it('is in the ready line, takes commands that join by it, and shows in the status and in ping', async () => {
    const { ready, stdout } = await serve('--web 127.0.0.1:0 --web 127.0.0.2:0 --status-interval 10ms')
    const [address] = webSockets(ready)
    expect(webSockets(ready)).to.have.lengthOf(2)
    expect(address).to.match(new RegExp(`^/ip4/127.0.0.1/tcp/\\d+/tls/ws/certhash/u[\\w-]+/p2p/${ready.peerId}$`))

    expect(await user.output(`ping ${ready.peerId} -c 1 ${NO_UDP}`, { env: { TESSERAS_BOOTSTRAP: ready.web.join() } })).to.match(/ over WebSocket with TLS\n$/)
    expect(JSON.parse(await stdout.line(/"webClients":1/))).to.include({ confined: false, carrier: 'udp' })

    await user.start(`serve ${NO_UDP} --status-interval 10ms -b ${address}`).stdout.line(/^confined to a proxy over WebSocket with TLS, /)
  })

  it('doctor tells a node that needs it from one that only joined by it, and from one that it refused', async () => {
    const { node } = await user.node({ web: { listen: ['127.0.0.1:0'] } })
    const [address] = webSockets({ web: node.services.udpEndpoint.getWebAddresses().map(String) })
    const [confined, free, refused] = await Promise.all([
      user.output(`doctor --json --nat-timeout ${NO_UDP} -b ${address}`).then(jsonLines),
      user.output(`doctor --json ${LOOPBACK} -b ${address}`).then(jsonLines),
      user.run(`doctor ${LOOPBACK} -b ${address.replace(/certhash\/[^/]+/, `certhash/uEi${'A'.repeat(44)}`)}`)
    ])

    expect(confined[0]).to.deep.include({ online: true, confined: true, carrier: 'wss', nat: 'unknown', families: [] })
    expect(confined[0].advice.join(' ')).to.include('got in by a web port').and.not.match(/No node reported|time-out/)
    expect(free[0]).to.include({ confined: false, carrier: 'udp', nat: 'global' })
    expect(refused.stdout.toString()).to.include('UDP was not tried')
    expect(refused.stderr).to.match(/^tesseras: .*does not match the certhash.*\n$/)
  })

  it('is set up by a config file too, which other commands can share', async () => {
    const announce = '/dns4/node.test/tcp/443/tls/ws'
    writeFileSync(join(user.home, 'both.pem'), makeCertificate())
    writeFileSync(join(user.home, 'flags.json'), JSON.stringify({ web: '127.0.0.1:0', webCert: 'both.pem', webKey: 'both.pem' }))
    writeFileSync(join(user.home, 'option.json'), JSON.stringify({ web: { listen: ['127.0.0.1:0'], tls: false } }))

    const [given, plain, announced] = await Promise.all([serve('--config flags.json'), serve('--config option.json'), serve(`--web 127.0.0.1:0 --web-plain --web-reverse-proxy 127.0.0.1 --web-announce ${announce}`)])
    expect(webSockets(given.ready)[0]).to.match(/\d\/tls\/ws\/p2p\//)
    expect(webSockets(plain.ready)[0]).to.match(/\d\/ws\/p2p\//)
    expect(webSockets(announced.ready)).to.deep.equal([`${announce}/p2p/${announced.ready.peerId}`])

    writeFileSync(join(user.home, 'taken.json'), JSON.stringify({ web: { listen: [`127.0.0.1:${webSockets(plain.ready)[0].split('/')[4]}`] } }))
    await Promise.all(['flags', 'taken'].map(async name => user.output(`ping ${plain.ready.peerId} -c 1 ${LOOPBACK} -b ${plain.ready.addresses[0]} --config ${name}.json`)))
  })

  it('refuses flags that do not fit, in one line', async () => {
    await Promise.all([
      ['--web example.org', 2, /--web must be HOST:PORT/],
      ['--web-plain', 2, /need --web HOST:PORT/],
      ['--web 127.0.0.1:0 --web-cert a', 2, /need each other/],
      ['--web 127.0.0.1:0 --web-plain --web-key a', 2, /does not go with/],
      ['--web 127.0.0.1:0 --web-cert a --web-key b', 1, /cannot use the certificate a with the key b/]
    ].map(async ([flags, expected, message]) => {
      const { code, stderr } = await user.run(`serve ${LOOPBACK} ${flags}`)

      expect(stderr).to.match(/^tesseras: .*\n$/).and.match(message as RegExp)
      expect(code).to.equal(expected)
    }))
  })
})
