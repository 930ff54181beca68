/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { format } from 'node:util'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { logger } from '@libp2p/logger'
import { expect } from 'aegir/chai'
import { createLog } from '../src/endpoint/log.ts'
import { tesseras } from '../src/index.ts'
import { startServices } from '../src/testing/index.ts'
import { SECOND, World } from './helpers/network.ts'

function recorder (lines, name) {
  const writer = suffix => Object.assign((...values) => lines.push(`${name}${suffix} ${format(...values)}`), { enabled: true })

  return Object.assign(writer(''), { error: writer(':error'), trace: writer(':trace') })
}

/**
 * A node whose log is kept in `lines`
 */
async function addLogged (world, where = {}, init = {}, services = {}) {
  const host = world.network.addHost(where)
  const lines = []
  const logger = { forComponent: name => recorder(lines, name.replace('libp2p:tesseras:', '')) }
  const factories = tesseras({ platform: host.platform, bootstrap: [world.servers[0].address], ...init })
  const node = await world.run(startServices(host, { ...factories, udpEndpoint: components => factories.udpEndpoint(Object.create(components, { logger: { value: logger } })) }, services))
  await world.run(node.services.dtun.ready())
  await world.advance(5 * SECOND)

  return Object.assign(node, node.services, { lines })
}

/**
 * Lines that match these patterns come in this order, whatever is between them
 */
function expectStory ({ lines }, ...patterns) {
  const rest = lines.filter(line => !line.includes(':trace'))

  for (const pattern of patterns) {
    const index = rest.findIndex(line => pattern.test(line))

    expect(index, `${pattern} in\n${rest.join('\n')}\n`).to.be.at.least(0)
    rest.splice(0, index + 1)
  }
}

/**
 * Every run of bytes that printing `root` could show, by its path
 */
function visibleBytes (root) {
  const paths = new Map([[root, 'services']])

  // a map's iterator goes on to what is added meanwhile
  for (const [object, path] of paths) {
    const entries = object instanceof Map || object instanceof Set ? [...object].entries() : Object.entries(ArrayBuffer.isView(object) ? {} : object)

    for (const [key, value] of entries) {
      if (Object(value) === value && !paths.has(value)) {
        paths.set(value, `${path}.${key}`)
      }
    }
  }

  return [...paths].filter(([object]) => object instanceof Uint8Array).map(([bytes, path]) => ({ bytes: Buffer.from(bytes), path }))
}

describe('the log', () => {
  it('tells of a join, its lookup and the NAT verdict', async () => {
    const world = await World.create(1)
    const node = await addLogged(world, { nat: 'symmetric' })

    expectStory(node, /^node-manager joining through 1 bootstrap addresses/, new RegExp(`the bootstrap node at ${world.servers[0].host.ip}:4000 answered`), /as a node that does not serve/,
      /^lookup looking for the 4 nodes closest to/, /^lookup the lookup of \w{8}… ended after \d+ ms and \d+ requests/, /^node-manager joined, with \d contacts/)
    expectStory(node, new RegExp(`^nat .* sees us at ${node.host.nat.ip}:\\d+`), /^nat the verdict on IPv4 is symmetric/)
    expectStory(node, /^proxy .* granted us a lease/)
  })

  it('tells why a join failed', async () => {
    const node = await addLogged(await World.create(2, { servers: 1 }), {}, { bootstrap: ['11.9.9.9:4000'] })

    expectStory(node, /the bootstrap node at 11.9.9.9:4000 did not answer/, /could not join: no bootstrap node answered/)
  })

  it('tells each step of a punch at both ends, and why the path changed', async () => {
    const world = await World.create(3)
    const [caller, callee] = [await addLogged(world, { nat: 'symmetric' }), await addLogged(world, { nat: 'port-restricted' })]
    await callee.rdp.listen(7, () => {})
    await world.run(caller.rdp.connect(callee.peerId, 7))
    await world.advance(10 * SECOND)

    expectStory(caller, new RegExp(`dialling ${callee.peerId}`), /asking the dtun finder/, /is registered at/, /step call/, /step probe/, /step birthday: no probe got through to us; our NAT is symmetric/, /opening 100 ports/, /ended with a direct path, at step birthday/)
    expectStory(caller, new RegExp(`the path to ${callee.peerId} is now .* via .*relay.*because it is the first`), new RegExp(`the path to ${callee.peerId} is now .*udp.*because it outranks the old one`))
    expectStory(callee, /step call/, /step probe/, /step birthday/, /guessing up to 3000 ports/)
  })

  const failures = {
    'failed at step probe: no probe got through to us; both NATs are symmetric': [{}, 'symmetric'],
    'failed at step birthday: our budget of NAT mappings \\(dtun.maxMappings\\) is spent': [{ dtun: { maxMappings: 0 } }, 'port-restricted'],
    'failed at step call: the peer did not answer its rendezvous': [{}, 'port-restricted', callee => callee.host.kill()]
  }

  Object.entries(failures).forEach(([story, [init, nat, spoil]]) => {
    it(`tells that a punch ${story.replaceAll('\\', '')}`, async () => {
      const world = await World.create(4)
      const [caller, callee] = [await addLogged(world, { nat: 'symmetric' }, init), await world.add({ nat })]
      spoil?.(callee)
      await world.run(caller.udpEndpoint.ping(callee.peerId).catch(() => {}))
      await world.advance(10 * SECOND)

      expectStory(caller, new RegExp(`^dtun punch to ${callee.peerId} ${story}`))
    })
  })

  it('does not blame the NATs for a spent budget, a refusal or a stop', async () => {
    const world = await World.create(9)
    const caller = await addLogged(world, { nat: 'symmetric' })
    const frugal = await addLogged(world, { nat: 'port-restricted' }, { dtun: { maxGuesses: 20 } })
    const closed = await world.add({ nat: 'port-restricted' }, {}, { connectionGater: { denyInboundEncryptedConnection: peer => peer.equals(caller.peerId) } })
    const last = await world.add({ nat: 'symmetric' })

    await world.run(Promise.allSettled([frugal, closed].map(async peer => caller.udpEndpoint.ping(peer.peerId))))
    await world.advance(10 * SECOND)
    await world.run(caller.udpEndpoint.ping(last.peerId))
    await world.run(caller.stop())

    expectStory(frugal, /stopped after 20 guesses: our budget \(dtun.maxGuesses\) is spent/)
    expectStory(caller, new RegExp(`punch to ${closed.peerId} failed .*the peer refused the channel`), new RegExp(`punch to ${last.peerId} was called off`))
  })

  it('tells of a path that is lost, and of the channel closing', async () => {
    const world = await World.create(5)
    const [node, other] = [await addLogged(world), await world.add()]
    await world.run(node.udpEndpoint.ping(other.peerId))
    other.host.kill()
    await world.failure(node.udpEndpoint.ping(other.peerId))

    expectStory(node, new RegExp(`lost the path to ${other.peerId}: ${other.host.ip}:4000 has stopped answering`), new RegExp(`the dial to ${other.peerId} failed`))
    expectStory(node, new RegExp(`closed the channel to ${other.peerId}: its path is lost`))
  })

  it('tells whom it refused what, and why', async () => {
    const world = await World.create(6, { servers: 1 })
    const [client, stranger] = [await world.add(), await world.add()]
    const isStranger = peer => peer.equals(stranger.peerId)
    const node = await addLogged(world, {}, { kademlia: { maxValueSize: 4 } }, { connectionGater: { denyDialPeer: isStranger, denyInboundEncryptedConnection: isStranger } })
    await world.failure(stranger.udpEndpoint.ping(node.peerId))
    await world.run(client.kademlia.put('key', 'too long'))
    await world.failure(client.rdp.connect(node.peerId, 9))
    await world.advance(SECOND)

    expectStory(node, new RegExp(`^endpoint refused a channel from ${stranger.peerId} .*gater`))
    expectStory(node, new RegExp(`^kademlia refused a record .* from ${client.host.ip}: too-large`), new RegExp(`^rdp refused ${client.peerId} a stream to port 9: nobody listens there`))
  })

  it('tells how each stream ended', async () => {
    const world = await World.create(7, { servers: 1 })
    const [node, other] = [await addLogged(world), world.servers[0]]
    await other.rdp.listen(7, async stream => stream.sink(stream.source))
    await other.rdp.listen(8, async stream => { await stream.source.next(); stream.abort(new Error('no')) })
    await world.run((await world.run(node.rdp.connect(other.peerId, 7))).close())
    await world.advance(SECOND)
    ;(await world.run(node.rdp.connect(other.peerId, 8))).send(Uint8Array.of(1))
    await world.advance(SECOND)

    expectStory(node, /^rdp opened an outbound stream/, /and 7, ended: both sides finished/, /and 8, ended: .* reset the stream/)
  })

  it('has no secret in it, and no service shows one when it is printed', async () => {
    const secrets = [1, 2, 3].map(n => Buffer.from(`secret number ${n} of this one node`))
    const [privateKey, publisherKey] = await Promise.all(secrets.slice(1).map(async seed => generateKeyPairFromSeed('Ed25519', seed)))
    const world = await World.create(8, { server: { networkKey: secrets[0] } })
    const node = await addLogged(world, { nat: 'port-restricted' }, { networkKey: secrets[0], publisherKey }, { privateKey })
    await world.run(node.kademlia.put('key', 'value', { keep: true }))

    const visible = visibleBytes(node.services)
    const text = node.lines.join('').replace(/[\s,]/g, '')

    expect(visible.filter(({ bytes }) => bytes.equals(privateKey.publicKey.raw))).to.not.be.empty()
    expect(node.lines.length).to.be.above(20)
    expect(visible.filter(({ bytes }) => secrets.some(secret => bytes.includes(secret))).map(({ path }) => path)).to.deep.equal([])
    expect(secrets.flatMap(secret => [secret.toString('hex'), secret.toString('base64url'), secret.join(''), String(secret).replaceAll(' ', '')]).filter(form => text.includes(form))).to.deep.equal([])
  })

  it('keeps text from the network on one line, and as text', () => {
    const lines = []
    createLog(recorder(lines, 'test'))('it said %e and %s', new Error('a\n\u001b[2J%s'), '%p')

    expect(lines).to.deep.equal(['test it said a  [2J%s and %p'])
  })

  it('looks at none of its values while it is off', () => {
    const log = createLog(logger('test:never-enabled'))
    let reads = 0
    const trap = new Proxy({}, { get: () => { reads++ }, has: () => ++reads > 0 })
    log('%e %d %s', trap, trap, trap)
    log.trace('%a', trap)

    expect(reads).to.equal(0)
  })
})
