/* eslint-disable no-console */
// Shares a file under an IPNS name with Helia, through any NAT. BOOTSTRAP is an address from `tesseras serve`.
//   node helia.js BOOTSTRAP         adds a file, prints its name, and stays to serve it
//   node helia.js BOOTSTRAP NAME    resolves the name, and prints the file
// It needs: npm install helia @helia/ipns @helia/unixfs @libp2p/identify multiformats
import { ipns } from '@helia/ipns'
import { unixfs } from '@helia/unixfs'
import { identify } from '@libp2p/identify'
import { createHelia } from 'helia'
import { withTesseras } from 'libp2p-tesseras'
import { CID } from 'multiformats/cid'

const [bootstrap, name] = process.argv.slice(2)

// each option replaces Helia's default, so these leave no public bootstrap host, STUN server, router or gateway
const helia = await createHelia({
  libp2p: withTesseras({ peerDiscovery: [], services: { identify: identify() } }, { bootstrap: [bootstrap] }),
  http: { delegatedRouters: [], recursiveGateways: [] }
}).start()

const files = unixfs(helia)
const names = ipns(helia)

if (name == null) {
  const cid = await files.addBytes(new TextEncoder().encode('Hello from behind a NAT\n'))
  await helia.routing.provide(cid)
  const { publicKey } = await names.publish('greeting', cid)

  console.log(publicKey.toCID().toString())
} else {
  for await (const { value } of names.resolve(CID.parse(name))) {
    for await (const chunk of files.cat(CID.parse(value.replace('/ipfs/', '')))) {
      process.stdout.write(chunk)
    }
  }

  await helia.stop()
}
