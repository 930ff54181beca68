/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { peerDiscoverySymbol, stop } from '@libp2p/interface'
import discoveryCompliance from '@libp2p/interface-compliance-tests/peer-discovery'
import { expect } from 'aegir/chai'
import { createLibp2p } from 'libp2p'
import { sha256 } from '../../src/crypto/hash.ts'
import { udpEndpoint } from '../../src/endpoint/index.ts'
import { nodeGraph } from '../../src/node-graph/index.ts'
import { nodeManager } from '../../src/node-manager/index.ts'
import { rdp } from '../../src/rdp/index.ts'
import { udp } from '../../src/transport/index.ts'
import { idFromBytes, toNodeId } from '../../src/wire/id.ts'
import { closestTo, idsOf } from './helpers.ts'

describe('nodeManager in libp2p, on loopback', () => {
  const running = []

  async function create (init = {}) {
    const node = await createLibp2p({
      start: false,
      addresses: { listen: ['/ip4/127.0.0.1/udp/0'] },
      transports: [udp()],
      services: { nodeManager: nodeManager(init), nodeGraph: nodeGraph(), rdp: rdp(), udpEndpoint: udpEndpoint() }
    })
    running.push(node)

    return node
  }

  async function grow (size, init = {}) {
    const nodes = []

    while (nodes.length < size) {
      const node = await create({ bootstrap: nodes[0]?.getMultiaddrs(), ...init })
      await node.start()
      await node.services.nodeManager.joined()
      nodes.push(node)
    }

    return nodes
  }

  const closing = async connection => new Promise(resolve => connection.addEventListener('close', resolve))

  afterEach(async () => stop(...running.splice(0)))

  discoveryCompliance({
    async setup () {
      const [boot] = await grow(1)
      const node = await create({ bootstrap: boot.getMultiaddrs() })

      // discovery has no life apart from its node's
      return Object.assign(node.services.nodeManager[peerDiscoverySymbol], { start: async () => node.start(), stop: async () => node.stop() })
    },
    async teardown () {}
  })

  it('lets libp2p dial an ID for which it has no address', async () => {
    const [, a, b] = await grow(3, { discovery: false })

    expect(await a.peerStore.has(b.peerId)).to.equal(false)
    expect((await a.dial(b.peerId)).remoteAddr.toString()).to.equal(b.getMultiaddrs()[0].toString())
  })

  it('gives libp2p the peers closest to the hash of a key', async () => {
    const [node, ...others] = await grow(5)
    const key = Uint8Array.of(1, 2, 3)
    const found = []

    for await (const peer of node.peerRouting.getClosestPeers(key)) {
      found.push(peer)
    }

    expect(idsOf(found)).to.deep.equal(closestTo(idFromBytes(sha256(key)), others.map(({ peerId }) => ({ id: toNodeId(peerId) }))).map(({ id }) => id))
  })

  it('dials once and then reuses, and names the step that failed', async () => {
    const [, a, b] = await grow(3)
    const [stranger] = await grow(1)
    const { nodeManager } = a.services

    expect(await nodeManager.dial(b.peerId)).to.equal(await nodeManager.dial(toNodeId(b.peerId)))
    await expect(nodeManager.dial(stranger.peerId)).to.eventually.be.rejected.and.include({ name: 'PeerUnreachableError', step: 'not-registered' })
    await expect(nodeManager.dial(a.peerId)).to.be.rejectedWith('another node')
  })

  it('shares an acquired connection, and closes it after the last release', async () => {
    const [a, b] = await grow(2, { idleConnectionTimeout: 0 })
    const { nodeManager, udpEndpoint } = a.services
    const [first, second] = await Promise.all([nodeManager.acquireConnection(b.peerId), nodeManager.acquireConnection(b.peerId)])

    expect(second.connection).to.equal(first.connection)
    first.release()
    first.release()
    await new Promise(resolve => udpEndpoint.clock.after(0, resolve))
    expect(first.connection.status).to.equal('open')

    second.release()
    await closing(second.connection)
    expect(udpEndpoint.getStats().leases.open).to.equal(0)
  })

  it('leaves open a connection that was dialled while it was being acquired', async () => {
    const [a, b] = await grow(2, { idleConnectionTimeout: 0 })
    const { nodeManager, udpEndpoint } = a.services
    const [{ release }, dialled] = await Promise.all([nodeManager.acquireConnection(b.peerId), nodeManager.dial(b.peerId)])

    release()
    await new Promise(resolve => udpEndpoint.clock.after(0, resolve))
    expect(dialled.status).to.equal('open')
  })

  it('releases a scoped connection however its function ends, but never closes one that was dialled', async () => {
    const [a, b] = await grow(2, { idleConnectionTimeout: 0 })
    const { nodeManager, udpEndpoint } = a.services
    let closed

    await expect(nodeManager.withConnection(b.peerId, connection => {
      closed = closing(connection)
      throw new Error('it went wrong')
    })).to.be.rejectedWith('it went wrong')
    await closed

    const dialled = await a.dial(b.peerId)
    expect(await nodeManager.withConnection(b.peerId, async connection => connection)).to.equal(dialled)
    await new Promise(resolve => udpEndpoint.clock.after(0, resolve))
    expect(dialled.status).to.equal('open')
  })
})
