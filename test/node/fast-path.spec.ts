import { createHash, randomBytes } from 'node:crypto'
import { expect } from 'aegir/chai'
import { createNode } from '../../src/index.ts'
import { describeAddon } from '../helpers/addons.ts'

const digest = (chunks): string => chunks.reduce((hash, chunk) => hash.update(chunk), createHash('sha256')).digest('hex')

describeAddon('socket', 'nodes on real sockets', () => {
  const nodes = []
  const start = async (udpEndpoint, bootstrap?): Promise<any> => nodes[nodes.push(await createNode({ listen: ['127.0.0.1:0'], udpEndpoint, bootstrap })) - 1]

  afterEach(async () => Promise.all(nodes.splice(0).map(async node => node.stop())))

  it('take the fast path unless told not to, and say so', async () => {
    const paths = []

    for (const options of [{}, { fastPath: false }, { crypto: 'portable' }]) {
      const { nativeSockets, nativeCipher } = (await start(options)).services.udpEndpoint.getStats().endpoint

      paths.push([nativeSockets, nativeCipher])
    }

    expect(paths).to.deep.equal([[1, 1], [0, 0], [1, 0]])
  })

  for (const fastPath of [true, false]) {
    it(`echo a stream between the fast path and ${fastPath ? 'itself' : 'node:dgram'}`, async () => {
      const server = await start({ fastPath })
      const client = await start({}, server.getMultiaddrs())
      const data = randomBytes(3_000_000)

      server.services.rdp.listen(7, stream => { void stream.sink(stream.source) })
      const stream = await client.services.rdp.connect(server.peerId, 7)
      const [echoed] = await Promise.all([Array.fromAsync(stream), stream.sink([data])])

      expect(digest(echoed)).to.equal(digest([data]))
    })
  }
})
