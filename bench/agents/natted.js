// Nodes behind a NAT, which know each other only by their keys. All settings are the defaults.
import { once } from 'node:events'
import { timeEcho } from '../harness/echo.js'
import { Meter } from '../harness/payload.js'
import { createOurNode } from '../harness/subject.js'
import { firstByte, receiveOn } from '../links/libp2p.js'

const PEERS = {
  async ours (bootstrap) {
    const node = await createOurNode('ours', '0.0.0.0', { bootstrap })

    await receiveOn(node, new Meter())
    await node.services.dtun.ready()

    return { key: `/p2p/${node.peerId}`, firstByte: async key => firstByte(node, key) }
  },

  async hyperdht (bootstrap) {
    const { default: HyperDHT } = await import('hyperdht')
    const node = new HyperDHT({ bootstrap })
    const server = node.createServer(stream => stream.on('data', data => stream.write(data)))

    await server.listen()

    return {
      key: server.publicKey,
      firstByte: async key => timeEcho(async byte => {
        const stream = node.connect(key)

        stream.write(byte)

        return (await once(stream, 'data'))[0]
      })
    }
  }
}

const nodes = []

// Gives the new node's key
export async function add (column, bootstrap) {
  const node = await PEERS[column](bootstrap)

  nodes.push(node)

  return node.key
}

// Each dial is by a node that has made none before
export const dial = async key => nodes.shift().firstByte(key)
