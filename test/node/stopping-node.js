// Stops a node in the middle of something, starts it again, and then has to exit unaided: ACTIVITY
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { setTimeout } from 'node:timers/promises'
import { createNode } from '../../dist/src/index.js'
import { createNetwork } from '../../dist/src/testing/index.js'

const listen = ['127.0.0.1:0']
const others = []

async function add (init) {
  others.push(await createNode(init))

  return others.at(-1)
}

async function silentAddress () {
  const socket = createSocket('udp4').bind(0, '127.0.0.1').unref()
  await once(socket, 'listening')

  return { address: `127.0.0.1:${socket.address().port}`, asked: once(socket, 'message') }
}

const activities = {
  async join () {
    const { address, asked } = await silentAddress()
    const node = await createNode({ listen, bootstrap: [address], start: false, nodeManager: { joinTimeout: 2000 } })
    await node.start()

    const pending = [node.services.nodeManager.joined(), node.services.dtun.ready(), node.services.kademlia.get('key')]
    await asked

    return { node, pending }
  },

  async lookup () {
    const server = await add({ listen })
    const node = await createNode({ listen, bootstrap: server.getMultiaddrs() })
    const { kademlia, nodeManager } = node.services

    return { node, pending: [kademlia.get('key'), nodeManager.findNode('11'.repeat(32)), nodeManager.dial('58'.padEnd(64, '6'))] }
  },

  // loopback has no NATs, so these are simulated, on the real clock
  async punch () {
    const network = createNetwork({ time: 'real', link: { delay: 2 } })
    const on = (nat, bootstrap) => ({ platform: network.addHost({ nat }).platform, bootstrap, natProxy: { serve: false } })
    const bootstrap = (await add(on('public'))).getMultiaddrs()
    await add(on('public', bootstrap))

    const [init, other] = [on('symmetric', bootstrap), on('port-restricted', bootstrap)]
    const node = await createNode(init)
    const { peerId } = await add(other)
    network.filter(({ data }) => data[0] !== 4)

    const pending = [node.dial(peerId), node.services.rdp.connect(peerId, 7)]

    while (node.services.udpEndpoint.getStats().punches.mappings === 0) {
      await setTimeout(5)
    }

    return { node, pending }
  },

  async transfer () {
    const server = await add({ listen })
    const node = await createNode({ listen, bootstrap: server.getMultiaddrs() })
    const flowing = Promise.withResolvers()

    await server.services.rdp.listen(7, async stream => stream.sink(stream.source))

    const stream = await node.services.rdp.connect(server.peerId, 7)
    const pending = [
      stream.sink(function * () {
        for (;;) {
          yield new Uint8Array(65_536)
        }
      }()),
      (async () => {
        let length = 0

        for await (const chunk of stream) {
          if ((length += chunk.length) > 1_000_000) {
            flowing.resolve()
          }
        }
      })()
    ]

    await flowing.promise

    return { node, pending }
  }
}

const { node, pending } = await activities[process.argv[2]]()
const outcomes = Promise.allSettled(pending)
const start = performance.now()
await node.stop()

const statuses = (await outcomes).map(({ status }) => status)
const took = performance.now() - start
await node.start()
await node.services.kademlia.put('again', 'works', { minReplicas: 0 })

// a node that still cannot join has its own copy on the error
const found = (await node.services.kademlia.get('again').catch(error => process.argv[2] === 'join' ? error.entries : [])).length
await Promise.all([node, ...others].map(async each => each.stop()))
process.stdout.write(`${JSON.stringify({ took, statuses, found })}\n`)
