import { createHash } from 'node:crypto'
import { sleep } from '../../src/base/async.ts'
import { tesseras } from '../../src/index.ts'
import { createNetwork, startServices } from '../../src/testing/index.ts'
import { toNodeId } from '../../src/wire/id.ts'

export const SECOND = 1000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE

/**
 * A simulated network of nodes that run all the services, the first few of them public
 */
export class World {
  readonly network
  readonly servers = []

  constructor (seed, { link = {}, crypto = 'modelled' } = {}) {
    this.network = createNetwork({ seed, crypto, link: { delay: 20, ...link } })
  }

  static async create (seed, { servers = 5, server = {}, host = {}, ...init } = {}): Promise<World> {
    const world = new World(seed, init)

    for (let i = 0; i < servers; i++) {
      world.servers.push(await world.add(host, server))
    }

    await world.advance(2 * SECOND)

    return world
  }

  /**
   * Starts a node on a host, or on a new one with these settings, and waits until it is ready
   */
  async add (where = {}, init = {}, services = {}): Promise<any> {
    const host = 'platform' in where ? where : this.network.addHost(where)
    const bootstrap = this.servers.slice(0, 1).flatMap(({ host, port }) => host.ips.map(ip => ip.includes(':') ? `[${ip}]:${port}` : `${ip}:${port}`))
    const node = await this.run(startServices(host, tesseras({ platform: host.platform, bootstrap, ...init }), services))
    await this.run(node.services.dtun.ready())

    return Object.assign(node, node.services, { id: toNodeId(node.peerId) })
  }

  async run (work): Promise<any> {
    return this.network.run(work)
  }

  async advance (duration): Promise<void> {
    await this.network.advance(duration)
  }

  /**
   * What `work` rejects with
   */
  async failure (work): Promise<any> {
    return this.run(work).then(() => { throw new Error('it should have failed') }, error => error)
  }

  /**
   * Lets time pass until `condition` holds, and returns how long that took
   */
  async until (condition, limit): Promise<number> {
    const start = this.network.now

    while (!condition()) {
      if (this.network.now - start >= limit) {
        throw new Error(`still not so after ${limit} ms: ${String(condition)}`)
      }

      await this.advance(50)
    }

    return this.network.now - start
  }

  /**
   * Keeps an idle stream open between two nodes until the returned function is called
   */
  async holdStream (from, to): Promise<() => void> {
    const accepted = Promise.withResolvers()
    const listener = await to.rdp.listen(9, accepted.resolve)
    const [stream] = await Promise.all([from.rdp.connect(to.peerId, 9), accepted.promise])
    listener.close()

    return () => { stream.abort(new Error('done')) }
  }

  /**
   * Sends `length` seeded bytes, `pause` ms after each 64 KiB. `done` tells whether they all arrived unchanged.
   */
  transfer (from, to, length, pause = 0): { received: number, done: Promise<boolean> } {
    const { clock, random } = this.network
    const [sent, arrived] = [createHash('sha1'), createHash('sha1')]
    const block = Buffer.from(random.bytes(65_536))

    async function * source (): AsyncGenerator<Uint8Array> {
      for (let offset = 0; offset < length; offset += block.length) {
        const chunk = Buffer.from(block.subarray(0, length - offset))
        chunk.writeUInt32BE(offset)
        sent.update(chunk)
        yield chunk

        if (pause > 0) {
          await sleep(clock, pause)
        }
      }
    }

    const progress = { received: 0, done: undefined }

    progress.done = (async () => {
      const accepted = Promise.withResolvers<any>()
      const listener = await to.rdp.listen(20, accepted.resolve)
      const stream = await from.rdp.connect(to.peerId, 20)

      await Promise.all([stream.sink(source()), accepted.promise.then(async inbound => {
        for await (const chunk of inbound) {
          progress.received += chunk.length
          arrived.update(chunk)
        }

        await inbound.close()
      })])
      listener.close()

      return progress.received === length && sent.digest('hex') === arrived.digest('hex')
    })()

    return progress
  }

  /**
   * Opens a stream by ID alone, and returns what an echo of `text` brings back
   */
  async echo (from, to, text = 'hello'): Promise<string> {
    return this.run(async () => {
      const listener = await to.rdp.listen(7, async stream => stream.sink(stream.source).catch(() => {}))

      try {
        const stream = await from.rdp.connect(to.peerId, 7)
        const [, echoed] = await Promise.all([stream.sink([Buffer.from(text)]), collect(stream)])

        return echoed.toString()
      } finally {
        listener.close()
      }
    })
  }
}

export async function collect (source): Promise<Buffer> {
  const chunks = []

  for await (const chunk of source) {
    chunks.push(chunk)
  }

  return Buffer.concat(chunks)
}

export function pathOf (from, to): string | undefined {
  return from.udpEndpoint.getPath(to.peerId)?.type
}
