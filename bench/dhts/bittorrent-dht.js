import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { promisify } from 'node:util'
import DHT from 'bittorrent-dht'
import { sign, verify } from './signatures.js'

export async function start ({ ip, bootstrap }) {
  const node = new DHT({ bootstrap: bootstrap.length > 0 && bootstrap, verify })
  const [put, get] = [node.put, node.get].map(method => promisify(method.bind(node)))
  const ready = Promise.all([once(node, 'listening'), once(node, 'ready')])

  node.listen(0, ip)
  await ready

  return {
    address: `${ip}:${node.address().port}`,
    put: async ({ publicKey, secretKey, value }) => put({ k: publicKey, seq: 0, v: value, sign: message => sign(message, secretKey) }),
    get: async ({ publicKey }) => (await get(createHash('sha1').update(publicKey).digest()))?.v
  }
}
