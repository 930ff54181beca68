import { randomBytes } from 'node:crypto'
import { expect } from 'aegir/chai'
import { collect } from '../helpers/network.ts'
import { LOOPBACK, User, jsonLines } from './helpers.ts'

describe('cli: listen, connect and ping', () => {
  let user, node, flags

  async function listen (more, options = {}): Promise<any> {
    const running = user.start(`listen --json ${more}`, options)

    return { ...running, ...JSON.parse(await running.stderr.line()) }
  }

  beforeEach(async () => {
    user = new User()
    ;({ node, flags } = await user.node())
  })

  afterEach(async () => user.leave())

  it('carry an answer that begins only after the question has ended', async () => {
    const [question, answer] = [randomBytes(3_000_000), randomBytes(3_000_000)]
    const listener = await listen(flags)
    const caller = user.start(`connect ${listener.peerId} ${flags}`, { input: question })

    await new Promise(resolve => listener.child.stdout.on('data', () => listener.stdout.bytes.length === question.length && resolve(undefined)))
    listener.child.stdin.end(answer)

    const [there, back] = await Promise.all([listener.exited, caller.exited])
    expect([there.code, back.code]).to.deep.equal([0, 0])
    expect([there.stdout.equals(question), back.stdout.equals(answer)]).to.deep.equal([true, true])
  })

  it('need no third node when the caller has the address', async () => {
    const listener = await listen(LOOPBACK, { input: 'pong' })
    const pings = jsonLines(await user.output(`ping ${listener.addresses[0]} --count 2 --interval 1ms --json ${LOOPBACK}`))

    expect(pings.map(({ path, seq, rtt }) => [path, seq, rtt > 0])).to.deep.equal([['direct', 1, true], ['direct', 2, true]])
    expect(await user.output(`connect ${listener.addresses[0]} ${LOOPBACK}`, { input: 'ping' })).to.equal('pong')
    expect((await listener.exited).stdout.toString()).to.equal('ping')
  })

  it('turn away a peer that --allow does not name, and go on waiting', async () => {
    const listener = await listen(`--allow ${node.peerId} ${flags}`, { input: 'secret' })
    const stranger = await user.run(`connect ${listener.peerId} ${flags}`, { input: 'junk' })

    expect([stranger.code, stranger.stdout.length]).to.deep.equal([1, 0])
    expect(JSON.parse(await listener.stderr.line())).to.include({ event: 'refused' })

    const stream = await node.services.rdp.connect(listener.peerId, 5000)
    const [, heard] = await Promise.all([stream.sink([Buffer.from('friend')]), collect(stream)])
    const { code, stdout } = await listener.exited
    expect([heard.toString(), code, stdout.toString()]).to.deep.equal(['secret', 0, 'friend'])
  })

  it('fail at both ends if one is interrupted', async () => {
    const listener = await listen(flags)
    const caller = user.start(`connect ${listener.peerId} ${flags}`)

    caller.child.stdin.write('half\n')
    await listener.stdout.line(/half/)
    caller.child.kill('SIGINT')

    expect(await caller.exited).to.include({ code: 130, stderr: '' })
    expect((await listener.exited).code).to.equal(1)
    expect(JSON.parse(await listener.stderr.line(/error/))).to.include({ name: 'RDPResetError' })
  })

  it('fail at both ends if nobody reads what arrives', async () => {
    const listener = await listen(flags, { input: '' })
    listener.child.stdout.destroy()

    const stream = await node.services.rdp.connect(listener.peerId, 5000)
    await expect(stream.sink([Buffer.alloc(20_000_000)])).to.be.rejectedWith('reset the stream')
    expect((await listener.exited).code).to.equal(1)
    expect(JSON.parse(await listener.stderr.line(/error/)).message).to.include('cannot write to stdout')
  })

  it('go on pinging a peer that has left, and take Ctrl-C as a normal end', async () => {
    const { node: peer } = await user.node({ bootstrap: node.getMultiaddrs() })
    const pinger = user.start(`ping ${peer.peerId} --interval 50ms ${flags}`)

    expect(await pinger.stdout.line()).to.match(/^direct [\d.]+ ms from 127\.0\.0\.1:\d+$/)
    await peer.stop()
    expect(await pinger.stderr.line()).to.match(/^tesseras: warning: /)

    pinger.child.kill('SIGINT')
    expect((await pinger.exited).code).to.equal(0)
  })

  it('name the step at which a dial failed', async () => {
    const { node: elsewhere } = await user.node()
    const { code, stderr } = await user.run(`connect ${elsewhere.peerId} --json ${flags}`)

    expect(code).to.equal(1)
    expect(JSON.parse(stderr)).to.include({ event: 'error', name: 'PeerUnreachableError', step: 'not-registered' })
  })
})
