import { below } from '../../src/base/random.ts'
import { Close } from '../../src/wire/channel.ts'
import { decode } from '../../src/wire/codec.ts'
import { decodeEnvelope } from '../../src/wire/envelope.ts'
import { addEndpoint, addStranger } from '../endpoint/helpers.ts'
import { MINUTE, SECOND, World } from '../helpers/network.ts'
import { MESSAGES } from '../wire/vocabulary.ts'

const EDGES = [0, 1, 2, 0x7f, 0x80, 0xfe, 0xff]
const SAMPLES_PER_CODE = 12

// a fuzzer that got itself banned or throttled would test nothing
const LENIENT = { v0: true, udpEndpoint: { banThreshold: 1_000_000, signedRate: 100_000, signedBurst: 100_000 } }

function scramble (random, bytes, from = 0): void {
  for (let i = 1 + below(random, 3); i > 0 && bytes.length > from; i--) {
    // fields that steer a decoder come early
    const at = from + below(random, Math.min(bytes.length - from, below(random, 2) === 0 ? 48 : Infinity))
    bytes.fill(below(random, 2) === 0 ? EDGES[below(random, EDGES.length)] : below(random, 256), at, Math.min(bytes.length, at + 1 + below(random, 2) * below(random, 6)))
  }
}

export function mutate (random, sample): Buffer {
  const bytes = Buffer.from(sample)

  switch (below(random, 6)) {
    case 0: return bytes.subarray(0, below(random, bytes.length + 1))
    case 1: return Buffer.concat([bytes, random.bytes(below(random, 2) === 0 ? below(random, 64) : below(random, 4000))])
    case 2: return Buffer.from(random.bytes(below(random, 200)))
    default:
      scramble(random, bytes)

      return bytes
  }
}

/**
 * A platform that shows each message just before it is signed or sealed, and so may change it
 */
function tampering (platform, tamper): unknown {
  const { crypto } = platform

  return {
    ...platform,
    crypto: {
      ...crypto,
      seal (key, nonce, box, associatedData) {
        if (associatedData == null) {
          tamper('frame', box[0], box.subarray(1, box.length - 16))
        }

        crypto.seal(key, nonce, box, associatedData)
      },
      signer (seed) {
        const signer = crypto.signer(seed)

        return {
          publicKey: signer.publicKey,
          sign (bytes) {
            // anything else is a record or a statement, whose fields follow a prefix
            const isEnvelope = bytes[0] === 0x7e
            tamper(isEnvelope ? 'signed' : 'statement', bytes[3], bytes.subarray(isEnvelope ? 72 : bytes.length))

            return signer.sign(bytes)
          }
        }
      }
    }
  }
}

/**
 * Has two nodes use every service, whatever comes of it
 */
async function exercise (world, a, b, tag): Promise<void> {
  await world.run(Promise.allSettled([
    a.kademlia.put(`small ${tag}`, 'value').then(async () => b.kademlia.get(`small ${tag}`)).then(async () => a.kademlia.delete(`small ${tag}`)),
    a.kademlia.put(`large ${tag}`, new Uint8Array(5000), { unique: true }).then(async () => b.kademlia.get(`large ${tag}`)),
    a.datagrams.send(b.peerId, new Uint8Array(3000)),
    a.natDetector.detect(),
    a.rdp.connect(b.peerId, 7).then(async stream => {
      const timer = world.network.clock.after(20 * SECOND, () => { stream.abort(new Error('enough')) })

      await stream.sink([new Uint8Array(5000)]).finally(() => { timer.cancel() })
    })
  ]))
}

/**
 * One seeded run against a network of production nodes. First a peer lies in a
 * share of all that it says, replies included. Then every message that was seen
 * comes back truncated, extended and mutated: raw, validly signed, and in a channel.
 */
export async function fuzz (seed, rounds): Promise<{ victims: any[], codes: Set<number>, world: World }> {
  const world = new World(seed, { link: { delay: 5 } })
  const { network } = world
  const { random } = network
  const samples = new Map()
  const keep = (kind, code, bytes): void => {
    const list = samples.get(`${kind} ${code}`) ?? []
    list[list.length < SAMPLES_PER_CODE ? list.length : below(random, SAMPLES_PER_CODE)] = { kind, code, bytes: Buffer.from(bytes) }
    samples.set(`${kind} ${code}`, list)
  }
  const add = async (where, tamper): Promise<any> => {
    const host = network.addHost(where)
    const node = await world.add(host, { ...LENIENT, platform: tampering(host.platform, tamper) })
    await node.rdp.listen(7, async stream => stream.sink(stream.source))

    return node
  }

  network.tap(({ data }) => decodeEnvelope(Buffer.from(data)) == null && keep('raw', data[0], data))

  for (let i = 0; i < 4; i++) {
    world.servers.push(await add({}, keep))
  }

  const victims = [...world.servers, await add({ nat: 'symmetric' }, keep), await add({ nat: 'port-restricted' }, keep)]
  await exercise(world, victims[4], victims[5], 'honest')
  await exercise(world, victims[5], victims[0], 'honest')

  const lie = (kind, code, bytes): void => below(random, 4) === 0 && scramble(random, bytes, below(random, 4) === 0 ? 0 : 5)
  const liars = [await add({}, lie), await add({ nat: 'symmetric' }, lie)]

  for (let round = 0; round < rounds; round++) {
    const pair = [liars[round % 2], victims[below(random, victims.length)]]
    await exercise(world, ...(below(random, 2) === 0 ? pair : pair.reverse()), round)
  }

  const codes = await replay(world, victims, [...samples.values()].flat(), rounds)
  liars.forEach(({ host }) => { host.kill() })
  await world.advance(2 * MINUTE)

  return { victims, codes, world }
}

async function replay (world, victims, samples, rounds): Promise<Set<number>> {
  const { network } = world
  const { random } = network
  const [stranger, insider] = [addStranger(network), await addEndpoint(network)]
  const codes = new Set()

  for (let round = 0; round < rounds; round++) {
    const { id, host, port } = victims[round % world.servers.length]
    const address = { host: host.ip, port }
    const channel = await world.run(insider.channels.connect(id, { hints: [address] }))

    // a message that the exercise never produced borrows another's body
    for (const { kind, code, bytes } of [...samples, ...MESSAGES.map(({ code }) => ({ ...samples[below(random, samples.length)], kind: 'frame', code }))]) {
      const mutant = mutate(random, bytes)

      if (kind === 'raw') {
        stranger.socket.send(mutant, address)
      } else if (code !== Close.code) {
        codes.add(code)
        decodeEveryWay(mutant.subarray(kind === 'frame' ? 5 : 4))
        stranger.socket.send(stranger.seal(code, mutant.subarray(kind === 'frame' ? 1 : 0), { destination: id, flags: below(random, 8) }), address)
        channel.send(code, kind === 'frame' ? [mutant] : [Uint8Array.of(1), mutant])
      }
    }

    await world.advance(SECOND)
    stranger.socket.received.length = 0
  }

  return codes
}

function decodeEveryWay (bytes): void {
  for (const { name, body } of MESSAGES) {
    try {
      decode(body, bytes)
    } catch (error) {
      if (error.name !== 'MalformedPacketError') {
        throw new Error(`the decoder of ${name} failed on ${bytes.toString('hex')}`, { cause: error })
      }
    }
  }
}
