import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { callByTicket } from '../../../src/cli/share/caller.ts'
import { formatTicket, parseTicket } from '../../../src/cli/share/ticket.ts'
import { collect } from '../../helpers/network.ts'
import { LOOPBACK, User, jsonLines } from '../helpers.ts'

describe('cli: tickets', () => {
  let user, service, port, connections

  async function ready (line, options = {}): Promise<any> {
    const running = user.start(`${line} --json`, options)

    return { ...running, ...JSON.parse(await running[line.startsWith('listen') ? 'stderr' : 'stdout'].line()) }
  }

  const echo = async (forward, text): Promise<string> => (await collect(connect(forward.port, '127.0.0.1').end(text))).toString()

  beforeEach(async () => {
    user = new User()
    connections = 0
    service = createServer({ allowHalfOpen: true }, socket => {
      connections++
      socket.on('error', () => {}).pipe(socket)
    }).listen(0, '127.0.0.1')
    await once(service, 'listening')
    port = service.address().port
  })

  afterEach(async () => {
    service.close()
    await user.leave()
  })

  it('come once the server is up, for an expose with a data folder that started first', async () => {
    const { node } = await user.node()
    const listen = node.getMultiaddrs().map(address => address.decapsulateCode(421))
    await node.stop()
    writeFileSync(join(user.home, 'quick.json'), '{"nodeManager": {"joinTimeout": 200}}')

    const exposing = user.start(`expose ${port} --data-dir kept --config quick.json --json ${LOOPBACK} --bootstrap ${listen[0]}`)
    await exposing.stderr.line(/"offline"/)
    await user.node({ listen })

    expect(await echo(await ready(`forward ${JSON.parse(await exposing.stdout.line()).ticket} 0 ${LOOPBACK}`), 'late')).to.equal('late')
  })

  it('take a caller into a private network, whatever its environment says, and let nobody in without the secret', async () => {
    const { flags } = await user.node({ networkKey: 'ours' })
    const exposing = user.start(`expose ${port} ${flags}`, { env: { TESSERAS_NETWORK_KEY: 'ours' } })
    const [, ticket] = /^ {2}tesseras forward (\w+) 127.0.0.1:\d+$/.exec(await exposing.stdout.line(/tesseras forward/))
    await exposing.stdout.line(/holds the network key/)

    const [forward, stranger] = await Promise.all([
      ready(`forward ${ticket} 0 ${LOOPBACK}`, { env: { TESSERAS_NETWORK_KEY: 'another' } }),
      user.run(`forward ${formatTicket({ ...parseTicket(ticket), secret: new Uint8Array(16) })} 0 ${LOOPBACK} --json`)
    ])

    expect([stranger.code, stranger.stdout.length, JSON.parse(stranger.stderr).name, connections]).to.deep.equal([1, 0, 'TicketRefusedError', 0])
    expect(await exposing.stderr.line(/refused/)).to.match(/^refused 12D3\w+: its secret is wrong$/)
    expect([forward.address, await echo(forward, 'hello')]).to.deep.equal([`127.0.0.1:${forward.port}`, 'hello'])

    // a connection that is open at the stop must neither hold it up nor look finished
    const open = connect(forward.port, '127.0.0.1')
    open.write('more')
    await once(open, 'data')
    forward.child.kill('SIGINT')

    await expect(collect(open)).to.be.rejectedWith('ECONNRESET')
    expect(await forward.exited).to.include({ code: 0, stderr: '' })
  })

  it('outlive a restart with --data-dir, for the same service only, and forward reconnects', async () => {
    const line = `${LOOPBACK} --data-dir home`
    const first = await ready(`expose ${port} ${line}`)
    writeFileSync(join(user.home, 'ticket'), `${first.ticket}\n`)
    const forward = await ready(`forward @ticket 0 ${LOOPBACK}`)

    first.child.kill('SIGTERM')
    expect((await first.exited).code).to.equal(0)
    expect(JSON.parse(await forward.stderr.line())).to.include({ event: 'disconnected' })

    const waiting = echo(forward, 'are you there?')
    const second = await ready(`expose 127.0.0.1:${port} ${line}`)
    expect([second.ticket, await waiting]).to.deep.equal([first.ticket, 'are you there?'])

    second.child.kill('SIGTERM')
    await second.exited
    await ready(`expose ${port + 1} ${line}`)

    const { code, stderr } = await forward.exited
    expect([code, jsonLines(stderr).map(({ event, name }) => name ?? event)]).to.deep.equal([1, ['disconnected', 'connected', 'disconnected', 'TicketRefusedError']])
  })

  it('join connect to listen, which with --ticket-only takes nobody else', async () => {
    const { node, flags } = await user.node()
    const listener = await ready(`listen --ticket-only ${flags}`, { input: 'pong' })

    await expect(node.services.rdp.connect(listener.peerId, 5000)).to.be.rejectedWith('does not listen')
    await expect(callByTicket(node.services, { ...parseTicket(listener.ticket), secret: new Uint8Array(16) })).to.be.rejectedWith('refused the ticket')

    expect(await user.output(`connect ${listener.ticket} ${LOOPBACK}`, { input: 'ping' })).to.equal('pong')
    expect((await listener.exited).stdout.toString()).to.equal('ping')
  })
})
