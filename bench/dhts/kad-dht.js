import { identify } from '@libp2p/identify'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { multiaddr } from '@multiformats/multiaddr'
import { addressesOf } from '../harness/subject.js'
import { createTcpNode } from '../links/tcp.js'
import { sign, verify } from './signatures.js'

const PREFIX = Buffer.from('/signed/')
const SIGNATURE_LENGTH = 64

const keyOf = publicKey => Buffer.concat([PREFIX, publicKey])

function signed (key, record) {
  if (!verify(record.subarray(0, SIGNATURE_LENGTH), record.subarray(SIGNATURE_LENGTH), key.subarray(PREFIX.length))) {
    throw new Error('wrong signature')
  }
}

async function last (events, name) {
  return (await Array.fromAsync(events)).findLast(event => event.name === name)
}

export async function start ({ ip, bootstrap }) {
  // by default it neither serves on a loopback address nor talks to one
  const dht = kadDHT({ clientMode: false, peerInfoMapper: passthroughMapper, validators: { signed }, selectors: { signed: () => 0 } })
  const node = await createTcpNode(ip, { identify: identify(), ping: ping(), dht })

  for (const address of bootstrap) {
    await node.dial(multiaddr(address))
    await last(node.services.dht.getClosestPeers(node.peerId.toMultihash().bytes))
  }

  return {
    address: addressesOf(node)[0],
    put: async ({ publicKey, secretKey, value }) => last(node.services.dht.put(keyOf(publicKey), Buffer.concat([sign(value, secretKey), value]))),
    get: async ({ publicKey }) => (await last(node.services.dht.get(keyOf(publicKey)), 'VALUE'))?.value.subarray(SIGNATURE_LENGTH)
  }
}
