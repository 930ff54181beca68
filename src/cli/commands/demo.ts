import { NAT_KINDS } from '../../testing/index.ts'
import { defineCommand } from '../command.ts'
import { DemoWorld, ROUND_TRIP, SERVERS } from '../demo/world.ts'
import { whole } from '../flags.ts'
import { plural, table } from '../text.ts'
import type { Call } from '../command.ts'
import type { Conversation, DemoNode, Kind } from '../demo/world.ts'
import type { Output } from '../output.ts'

type Cast = Record<'Alice' | 'Bob' | 'Carol' | 'Dave', DemoNode>

const GREETING = 'hello from behind a NAT'

async function introduce (world: DemoWorld, output: Output): Promise<Cast> {
  const join = async (name: string, kind: Kind): Promise<DemoNode> => {
    const node = await world.join(kind)
    const nat = node.services.natDetector.state

    await output.result({ event: 'joined', name, simulated: kind, nat }, `   ${name} is behind a ${kind} NAT, and detects: ${nat}`)

    return node
  }

  await output.print(['', '1. Four nodes join, and each finds out what it is behind'])

  return { Alice: await join('Alice', 'symmetric'), Bob: await join('Bob', 'port-restricted'), Carol: await join('Carol', 'port-restricted'), Dave: await join('Dave', 'symmetric') }
}

async function putAndGet ({ network }: DemoWorld, { Alice, Bob }: Cast, output: Output): Promise<void> {
  await output.print(['', '2. A value crosses two NATs'])

  const { replicas } = await network.run(Alice.services.kademlia.put('greeting', GREETING))
  await output.result({ event: 'put', key: 'greeting', value: GREETING, replicas }, `   Alice puts "${GREETING}", and ${plural(replicas, 'node')} confirm`)

  const entries = await network.run(Bob.services.kademlia.get('greeting'))
  const entry = entries.find(({ publisher }) => Alice.peerId.equals(publisher))

  if (entry == null) {
    throw new Error('Bob did not get the value that Alice put')
  }

  const value = Buffer.from(entry.value).toString()
  await output.result({ event: 'get', key: 'greeting', value }, `   Bob gets "${value}", signed by Alice`)
}

async function stream (world: DemoWorld, cast: Cast, from: keyof Cast, to: keyof Cast, output: Output): Promise<void> {
  const conversation = await world.converse(cast[from], cast[to], `hello ${to}`)
  const { echoed, firstByte, firstPath, path } = conversation
  const punched = firstPath === 'direct' ? 'a punched hole carries it directly' : 'it began on a relay, and moved to a punched hole without a break'

  await output.result({ event: 'stream', from, to, ...conversation }, [
    `   ${from} dials ${to} by ID alone, and "${echoed}" is echoed after ${firstByte} ms;`,
    `   ${path === 'direct' ? punched : 'a public node relays it, and cannot read it'}`
  ])
}

async function grid (world: DemoWorld, { output, signal }: Pick<Call, 'output' | 'signal'>): Promise<void> {
  const results: Conversation[] = []

  await output.print(['', '5. Every pair: the path that it ends on, and ms from the dial to the first echo', ''])

  // a heading takes two lines, so that the grid fits 80 columns
  const headings = NAT_KINDS.map(kind => kind.startsWith('port-') ? ['port-', kind.slice('port-'.length)] : ['', kind])
  const rows = [['', ...headings.map(([above]) => above)], ['from \\ to', ...headings.map(([, below]) => below)]]

  for (const from of NAT_KINDS) {
    const cells: string[] = []

    for (const to of NAT_KINDS) {
      signal.throwIfAborted()

      const [caller, callee] = [await world.join(from), await world.join(to)]
      const conversation = await world.converse(caller, callee, 'hello')

      await world.leave(caller, callee)
      await output.result({ event: 'pair', from, to, ...conversation }, [])
      results.push(conversation)
      cells.push(`${conversation.path} ${conversation.firstByte}`)
    }

    rows.push([from, ...cells])
  }

  const connected = results.filter(({ echoed }) => echoed === 'hello').length
  const direct = results.filter(({ path }) => path === 'direct').length

  await output.result({ event: 'grid', pairs: results.length, connected, direct }, [...table(rows, '   '), '', `   ${connected} of ${results.length} pairs connected, ${direct} of them directly`])
}

export const command = defineCommand({
  operands: [],
  description: 'Runs the real protocol code on a simulated internet with simulated NATs: a put and a get, a punched stream, a relayed one, and every pair of NAT kinds. It opens no socket and needs no root.',
  flags: {
    seed: { value: 'N', help: 'The same seed gives the same run; by default 1', rule: whole(1, 0) }
  },
  examples: ['tesseras demo'],

  async run (call) {
    const { flags: { seed }, output } = call

    await output.result({ event: 'start', simulated: true, seed, servers: SERVERS, roundTrip: ROUND_TRIP }, [
      'A tour of tesseras. The code is real; the network, its NATs and its clock are',
      `simulated: ${SERVERS} public nodes, ${ROUND_TRIP} ms for a round trip, and no real socket.`
    ])

    const world = await DemoWorld.create(seed)
    const cast = await introduce(world, output)

    await putAndGet(world, cast, output)
    await output.print(['', '3. A stream between two cone NATs'])
    await stream(world, cast, 'Bob', 'Carol', output)
    await output.print(['', '4. A stream between two symmetric NATs, where no hole can be punched'])
    await stream(world, cast, 'Alice', 'Dave', output)
    await world.leave(...Object.values(cast))
    await grid(world, call)
    await output.print(['', 'For a real network, start with: tesseras serve'])
  }
})
