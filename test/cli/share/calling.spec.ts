import { expect } from 'aegir/chai'
import { callByTicket } from '../../../src/cli/share/caller.ts'
import { TicketCheck, GREETING_TIMEOUT, MAX_STRANGERS, accept } from '../../../src/cli/share/ticket-check.ts'
import { PATIENCE, Tunnel } from '../../../src/cli/share/tunnel.ts'
import { MINUTE, SECOND, World, collect } from '../../helpers/network.ts'

const PORT = 5001
const SECRET = new Uint8Array(16).fill(7)

describe('calling by a ticket', () => {
  let world, home, caller, ticket, admitted, refusals

  /**
   * An echo behind the secret
   */
  async function offer (node, secret = SECRET): Promise<void> {
    await node.rdp.listen(PORT, new TicketCheck(node.services, {
      secret,
      async onCaller (stream) {
        admitted++
        accept(stream, 99)
        await stream.sink(stream.source)
      },
      onRefusal: (_, reason) => refusals.push(reason)
    }).handle)
  }

  async function echo (stream): Promise<string> {
    return (await Promise.all([stream.sink([Buffer.from('hello')]), collect(stream)]))[1].toString()
  }

  async function openSilent (node, count): Promise<any[]> {
    const streams = await world.run(Promise.all(Array.from({ length: count }, async () => node.rdp.connect(home.peerId, PORT))))
    await world.advance(SECOND)

    return streams
  }

  beforeEach(async () => {
    world = await World.create(1, { servers: 3 })
    home = await world.add({ nat: 'symmetric' })
    caller = await world.add({ nat: 'symmetric' })
    ticket = { peer: home.id, port: PORT, secret: SECRET, addresses: [] }
    admitted = 0
    refusals = []
    await offer(home)
  })

  it('refuses a secret that is one bit off, and says so at both ends', async () => {
    const error = await world.failure(callByTicket(caller.services, { ...ticket, secret: SECRET.map((byte, index) => byte ^ Number(index === 15)) }))
    await world.advance(SECOND)

    expect([error.name, admitted, refusals, home.rdp.status()]).to.deep.equal(['TicketRefusedError', 0, ['its secret is wrong'], []])
  })

  it('takes a greeting in pieces, and loses nothing that follows it', async () => {
    const stream = await world.run(caller.rdp.connect(home.peerId, PORT))
    stream.send(SECRET.subarray(0, 5))
    await world.advance(SECOND)
    stream.send(Buffer.concat([SECRET.subarray(5), Buffer.alloc(7), Buffer.from('well, ')]))

    expect(await world.run(echo(stream))).to.equal('\0\0\0\0\0\0cwell, hello')
  })

  it('drops a caller that is silent, ends early or talks nonsense', async () => {
    const [, early, nonsense] = await openSilent(caller, 3)
    nonsense.send(Buffer.from('GET / HTTP/1.1\r\nHost: example.org\r\n\r\n'))
    await world.run(early.sink([SECRET]))
    await world.advance(GREETING_TIMEOUT)

    expect([admitted, refusals.length, home.rdp.status()]).to.deep.equal([0, 3, []])
    expect(refusals[2]).to.equal('it showed no secret within 10 s')
  })

  it('holds few strangers, and lets those of the busiest address give way', async () => {
    const [slow] = await openSilent(caller, 1)
    await openSilent(await world.add(), 2 * MAX_STRANGERS)

    expect([home.rdp.status().length, slow.status]).to.deep.equal([MAX_STRANGERS, 'open'])
    expect(refusals[0]).to.include(`more than ${MAX_STRANGERS} callers`)
    expect(await world.run(async () => echo((await callByTicket(caller.services, ticket)).stream))).to.equal('hello')
  })

  it('counts a peer as a stranger only while it has no admitted stream', async () => {
    const { stream, size } = await world.run(callByTicket(caller.services, ticket))
    const silent = await openSilent(caller, 2 * MAX_STRANGERS)
    expect([size, refusals]).to.deep.equal([99, []])

    silent.forEach(each => each.abort(new Error('done')))
    await world.run(echo(stream))
    await world.advance(SECOND)
    await openSilent(caller, 2 * MAX_STRANGERS)
    expect(home.rdp.status()).to.have.lengthOf(MAX_STRANGERS)
  })

  describe('through a tunnel', () => {
    let tunnel, events, ended

    beforeEach(async () => {
      events = []
      tunnel = await world.run(Tunnel.open(caller.services, ticket))
      ended = tunnel.maintain({ onLost: () => events.push('lost'), onBack: () => events.push('back') }, new AbortController().signal).catch(error => error)
    })

    it('stays up through ten idle minutes', async () => {
      await world.advance(10 * MINUTE)

      expect([await world.run(async () => echo(await tunnel.connect())), events]).to.deep.equal(['hello', []])
    })

    it('fails a connection that waits too long, and carries one that the outage ends for', async () => {
      let cut = true
      world.network.filter(({ sender }) => !cut || sender !== home.host)
      await world.advance(5 * MINUTE)
      expect(events).to.deep.equal(['lost'])

      const start = world.network.now
      expect((await world.failure(tunnel.connect())).message).to.include('not back within 30 s')
      expect(world.network.now - start).to.equal(PATIENCE)

      const waiting = tunnel.connect()
      cut = false
      expect([await world.run(async () => echo(await waiting)), events]).to.deep.equal(['hello', ['lost', 'back']])
    })

    it('gives up once the peer refuses the ticket', async () => {
      await world.run(home.stop())
      await world.run(home.start())
      await offer(home, new Uint8Array(16))

      expect((await world.run(ended)).name).to.equal('TicketRefusedError')
    })
  })
})
