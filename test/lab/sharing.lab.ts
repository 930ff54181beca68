import { createHash, randomBytes } from 'node:crypto'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { formatTicket, parseTicket } from '../../src/cli/share/ticket.ts'
import { Lab } from './harness/index.ts'
import { CLAIMED_IP, Miniupnpd } from './harness/miniupnpd.ts'
import { Machines } from './machines.ts'
import { run, serve, start } from './tesseras.ts'

const sha256 = (bytes): string => createHash('sha256').update(bytes).digest('hex')

// /N/SIZE is SIZE bytes of N. /together/N/SIZE is the same, once twenty such requests are open.
const WEB_SERVER = `
  const together = []
  require('node:http').createServer((request, response) => {
    const [fill, size] = request.url.split('/').slice(-2)
    const answer = () => response.end(Buffer.alloc(Number(size), fill + ','))

    request.url.startsWith('/together') ? together.push(answer) === 20 && together.forEach(each => each()) : answer()
  }).on('connection', () => console.log('connection')).listen(80, '127.0.0.1', () => console.log('ready'))
`

describe('sharing a TCP port across the kernel\'s NATs', () => {
  let lab, machines, first, join

  async function ready (host, line): Promise<any> {
    const process = start(host, `${line} --json`)

    return { process, ...JSON.parse(await process.stdout.line()) }
  }

  async function homeWithWebServer (home = lab.addHost({ nat: 'symmetric' })): Promise<any[]> {
    const server = home.spawn([process.execPath, '--input-type=commonjs', '--eval', WEB_SERVER])
    await server.stdout.line(/ready/)

    return [home, server]
  }

  const curl = async (host, path): Promise<any> => host.run(['curl', '--silent', '--show-error', '--noproxy', '*', `http://127.0.0.1:8080${path}`], { timeout: 100_000 })

  before(async () => {
    lab = new Lab()
    machines = new Machines()

    first = lab.addHost()
    join = `--bootstrap ${first.ip}:4000`
    await serve(first, '--web 0.0.0.0:8443')
    await Promise.all([serve(lab.addHost(), join), serve(lab.addHost(), join)])
  })

  after(() => {
    lab.close()
    machines.close()
  })

  it('carries 20 HTTP downloads at once across two symmetric NATs, and none for a caller without the secret', async () => {
    const [home, server] = await homeWithWebServer()
    const away = lab.addHost({ nat: 'symmetric' })
    const expose = await ready(home, `expose 127.0.0.1:80 ${join}`)
    const guess = formatTicket({ ...parseTicket(expose.ticket), secret: randomBytes(16) })

    const strangers = await Promise.all([`forward ${guess} 8080`, `connect ${guess}`, `connect ${expose.peerId} --rdp-port 5001 ${join}`].map(async line => run(away, `${line} --json`, 'GET /1/100 HTTP/1.1\r\nHost: home\r\n\r\n')))
    expect(strangers.slice(0, 2).map(({ code, stderr }) => [code, JSON.parse(stderr).name])).to.deep.equal(Array(2).fill([1, 'TicketRefusedError']))
    expect(strangers[2].stdout.toString()).not.to.include('HTTP')
    expect(server.stdout.bytes.toString()).to.equal('ready\n')

    expect(await ready(away, `forward ${expose.ticket} 127.0.0.1:8080`)).to.include({ event: 'ready', address: '127.0.0.1:8080', path: 'relayed' })

    const downloads = await Promise.all(Array.from({ length: 20 }, async (_, index) => curl(away, `/together/${index}/600000`)))
    expect(downloads.map(({ stdout, stderr }) => stderr + sha256(stdout))).to.deep.equal(downloads.map((_, index) => sha256(Buffer.alloc(600_000, `${index},`))))
  })

  it('carries 5 MB each way through ssh, across two symmetric NATs, by the pasted line', async () => {
    const [home, away] = [lab.addHost({ nat: 'symmetric' }), lab.addHost({ nat: 'symmetric' })]
    const data = randomBytes(5_000_000)
    await machines.startSshd(home)

    const line = await machines.shell(home, `tesseras expose 127.0.0.1:22 ${join}`).stdout.line(/tesseras forward/)
    await machines.shell(away, line).stdout.line(/^ready on 127.0.0.1:2222$/)

    const { code, stdout, stderr } = await machines.shell(away, 'ssh -p 2222 -o HostKeyAlias=home alice@127.0.0.1 cat', data).exited(100_000)
    expect([code, stderr, sha256(stdout)]).to.deep.equal([0, '', sha256(data)])
  })

  it('reconnects by the same ticket after expose is killed and started again', async () => {
    const [home] = await homeWithWebServer()
    const away = lab.addHost({ nat: 'symmetric' })
    const startExpose = (): any => machines.shell(home, `exec tesseras expose 80 --data-dir kept --json ${join}`)
    const killed = startExpose()
    const { ticket } = JSON.parse(await killed.stdout.line())
    await ready(away, `forward ${ticket} 8080`)

    killed.kill('SIGKILL')
    await killed.exited()

    const download = curl(away, '/7/4')
    expect(JSON.parse(await startExpose().stdout.line()).ticket).to.equal(ticket)
    expect((await download).stdout.toString()).to.equal('7,7,')
  })

  it('lets in a caller with no UDP, by a web port that only the ticket names', async () => {
    const [home] = await homeWithWebServer()
    const office = lab.addHost({ nat: 'port-restricted' })
    office.nat.namespace.nft('table ip office { chain out { type filter hook forward priority -1; ip protocol udp drop; }; }')

    await ready(office, `forward ${(await ready(home, `expose 80 ${join}`)).ticket} 8080`)
    expect((await curl(office, '/7/4')).stdout.toString()).to.equal('7,7,')
  })

  it('gives a ticket that works from anywhere, on a server that joins its own node by loopback', async () => {
    await homeWithWebServer(first)
    const away = lab.addHost({ nat: 'symmetric' })
    const { ticket } = await ready(first, 'expose 80 --bootstrap 127.0.0.1:4000')

    await ready(away, `forward ${ticket} 8080`)
    expect((await curl(away, '/7/4')).stdout.toString()).to.equal('7,7,')
  })

  it('turns to the caller\'s own bootstrap node when the ticket\'s has gone', async () => {
    const [home] = await homeWithWebServer()
    const [away, gone] = [lab.addHost({ nat: 'port-restricted' }), lab.addHost()]
    const { ticket } = await ready(home, `expose 80 ${join}`)

    await ready(away, `forward ${formatTicket({ ...parseTicket(ticket), bootstrap: [multiaddr(`/ip4/${gone.ip}/udp/4000`)] })} 8080 ${join}`)
    expect((await curl(away, '/7/4')).stdout.toString()).to.equal('7,7,')
  })

  it('keeps the ticket of a mapped port through a crash, and warns if its lasting port is taken', async () => {
    const router = lab.addNat('symmetric')
    const [home] = await homeWithWebServer(router.addHost())
    const away = lab.addHost({ nat: 'symmetric' })
    const startExpose = (): any => machines.shell(home, `exec tesseras expose 80 --data-dir kept --port-mapping --outside-host ${router.ip} --json`)
    await Miniupnpd.start(router)

    const killed = startExpose()
    const { ticket } = JSON.parse(await killed.stdout.line())
    await ready(away, `forward ${ticket} 8080`)
    killed.kill('SIGKILL')
    await killed.exited()

    expect(JSON.parse(await startExpose().stdout.line()).ticket).to.equal(ticket)
    expect((await curl(away, '/7/4')).stdout.toString()).to.equal('7,7,')

    const rival = machines.shell(home, 'mkdir rival; cp kept/port rival; exec tesseras expose 80 --data-dir rival')
    await rival.stderr.line(/UDP port \d+ is in use, so this node took a free/)
    await rival.stdout.line(/works only in this network/)
  })

  it('names the router\'s address in a first node\'s ticket, as soon as a port is mapped', async () => {
    const router = lab.addNat('port-restricted')
    const expose = await ready(router.addHost(), 'expose 80 --port-mapping --listen 0.0.0.0:4000')
    const named = (ticket): string[] => parseTicket(ticket).addresses.map(String)
    expect(named(expose.ticket)).to.deep.equal(['/ip4/192.168.1.2/udp/4000'])

    // the ticket is only read, since nothing may be sent to the address that the router claims
    await Miniupnpd.start(router)
    const { event, ticket } = JSON.parse(await expose.process.stdout.line(/^/, 60_000))
    expect([event, named(ticket)]).to.deep.equal(['ticket', [`/ip4/${CLAIMED_IP}/udp/4000`, '/ip4/192.168.1.2/udp/4000']])
  })

  it('shows both ends of a pasted connect how far a file has come', async () => {
    const [receiver, sender] = [lab.addHost({ nat: 'port-restricted' }), lab.addHost({ nat: 'port-restricted' })]

    // each rewriting of the progress line becomes a line of its own
    const onTerminal = (host, line): any => machines.shell(host, `script --quiet --command '${line}' /dev/null | stdbuf -o0 tr '\\r' '\\n'`)

    // the reader takes a part, and the rest only when it is told to
    const listener = onTerminal(receiver, `mkfifo go; tesseras listen ${join} < /dev/null | (head -c 1000000; cat go; cat) | wc -c`)
    const line = (await listener.stdout.line(/tesseras connect/)).trim()
    const caller = onTerminal(sender, `head -c 20000000 /dev/zero > file; ${line} < file`)

    await listener.stdout.line(/received [\d.]+ MB, \d+%, \w+ left/)
    await caller.stdout.line(/sent [\d.]+ MB, \d+%, \w+ left/)

    await machines.shell(receiver, ': > go').exited()
    await caller.stdout.line(/sent 20.0 MB in /)
    await listener.stdout.line(/\D20000000$/)
  })
})
