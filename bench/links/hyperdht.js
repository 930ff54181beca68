import { once } from 'node:events'
import { startNode } from '../dhts/hyperdht.js'
import { chunks } from '../harness/payload.js'

const HELPERS = 3

export default {
  async receive ({ ip }, meter) {
    // it connects only through a DHT, which lies idle afterwards
    const bootstrap = [(await startNode(ip, [])).address]

    for (let i = 0; i < HELPERS; i++) {
      await startNode(ip, bootstrap)
    }

    const { node } = await startNode(ip, bootstrap)
    const server = node.createServer(stream => stream.on('data', data => meter.check(data)).on('error', error => meter.fail(error)))

    await server.listen()

    return { bootstrap, key: server.publicKey.toString('hex') }
  },

  async send ({ ip }, { bootstrap, key }) {
    const { node } = await startNode(ip, bootstrap)
    const stream = node.connect(Buffer.from(key, 'hex'))

    for (const chunk of chunks()) {
      if (!stream.write(chunk)) {
        await once(stream, 'drain')
      }
    }
  }
}
