/**
 * The commands of tesseras-dht 0.1.0's daemon, with its replies
 */

import { asError, invalid } from '../../base/index.ts'
import { MAX_TTL_SECONDS, formatAddress } from '../../wire/index.ts'
import { whole } from '../flags.ts'
import type { Hosted, Nodes } from './nodes.ts'
import type { NatState } from '../../nat/interface.ts'

const MAX_NAME_LENGTH = 256
const NAT_NAMES: Record<NatState, string> = { unknown: 'Unknown', global: 'Global', nat: 'Nat', cone: 'ConeNat', symmetric: 'SymmetricNat' }

type DaemonReply = Array<string | number>

interface Verb {
  /**
   * One in brackets may be left out
   */
  readonly fields: string[]
  run(nodes: Nodes, fields: string[]): Promise<DaemonReply>
}

const portNumber = (text: string, min: number): number => whole(0, min, 65_535)(text, 'PORT')

/**
 * A command whose first field names a node
 */
function onNode (verb: string, fields: string[], run: (hosted: Hosted, fields: string[], nodes: Nodes) => Promise<DaemonReply | undefined>): Verb {
  return {
    fields: ['NAME', ...fields],
    async run (nodes, values) {
      const hosted = await nodes.get(values[0])

      return (hosted == null ? undefined : await run(hosted, values, nodes)) ?? [404, verb, values[0], 'not found']
    }
  }
}

/**
 * Turns a failure into a reply that repeats the fields of the command
 */
async function attempt (code: number, echo: DaemonReply, work: () => Promise<DaemonReply>): Promise<DaemonReply> {
  return work().catch((error: unknown) => [code, ...echo, asError(error).message])
}

async function census ({ node: { services } }: Hosted): Promise<{ rt: number, peers: number, storage: number }> {
  const { values, remembered } = services.udpEndpoint.getStats().v0_bridge
  const records = services.kademlia.records()[Symbol.asyncIterator]()
  let storage = values

  while ((await records.next()).done !== true) {
    storage++
  }

  return { rt: services.nodeGraph.count(), peers: remembered, storage }
}

const VERBS: Record<string, Verb> = {
  new: {
    fields: ['NAME', 'PORT', '[global]'],
    async run (nodes, [name, text, mode = '']) {
      const port = portNumber(text, 0)

      // `list` could not be read back otherwise
      if (name === '' || name.length > MAX_NAME_LENGTH || /[;=]/.test(name)) {
        throw invalid('NAME', `1 to ${MAX_NAME_LENGTH} characters other than ; and =`, name)
      }

      if (mode !== '' && mode !== 'global') {
        throw invalid('the field after PORT', 'global', mode)
      }

      return attempt(402, ['new', name, text], async () => {
        const hosted = await nodes.create(name, port, mode === 'global')

        return hosted == null ? [403, 'new', name, text, 'already exists'] : [200, 'new', name, hosted.port, hosted.id]
      })
    }
  },

  delete: onNode('delete', [], async (_, [name], nodes) => {
    await nodes.delete(name)

    return [201, 'delete', name]
  }),

  set_id: onNode('set_id', ['DATA'], async (_, [name, data], nodes) => {
    const hosted = await nodes.setSeed(name, data)

    return hosted == null ? undefined : [205, 'set_id', name, hosted.id]
  }),

  join: onNode('join', ['HOST', 'PORT'], async ({ node }, [name, host, port]) => attempt(401, ['join', name, host, port], async () => {
    await node.services.nodeManager.join([formatAddress({ host: host.replace(/^\[(.*)\]$/, '$1'), port: portNumber(port, 1) })])

    return [202, 'join', name, host, port]
  })),

  put: onNode('put', ['KEY', 'VALUE', 'TTL'], async ({ node: { services: { kademlia } } }, [name, key, value, text]) => attempt(401, ['put', name, key], async () => {
    const ttl = 1000 * whole(0, 0, MAX_TTL_SECONDS)(text, 'TTL')

    await (ttl === 0 ? kademlia.delete(key, { minReplicas: 0 }) : kademlia.put(key, value, { ttl, minReplicas: 0 }))

    return [203, 'put', name, key]
  })),

  get: onNode('get', ['KEY'], async ({ node }, [name, key]) => attempt(401, ['get', name, key], async () => {
    const oldestFirst = (await node.services.kademlia.get(key)).reverse().map(({ value }) => Buffer.from(value).toString())

    return [204, 'get', name, key, [...new Set(oldestFirst)].join(';')]
  })),

  dump: onNode('dump', [], async (hosted, [name]) => {
    const { rt, peers, storage } = await census(hosted)

    return [200, 'dump', name, `id=${hosted.id}`, `nat=${NAT_NAMES[hosted.node.services.natDetector.state]}`, `rt=${rt}`, `peers=${peers}`, `storage=${storage}`]
  }),

  list: {
    fields: [],
    async run (nodes) {
      const rows = await Promise.all(nodes.names().map(async name => {
        const hosted = await nodes.get(name)

        // another client may delete a node while we count
        return hosted == null ? [] : census(hosted).then(({ rt, storage }) => [`${name}=${hosted.id.slice(0, 8)} rt=${rt} storage=${storage}`], () => [])
      }))

      return [200, 'list', rows.flat().join(';')]
    }
  }
}

/**
 * The reply to one line. It never rejects.
 */
export async function execute (nodes: Nodes, line: string): Promise<string> {
  const [word, ...values] = line.split(',')

  if (!Object.hasOwn(VERBS, word)) {
    return word === 'quit' ? '401,usage: quit' : `400,unknown command: ${word}`
  }

  const { fields, run } = VERBS[word]

  if (values.length > fields.length || values.length < fields.filter(field => !field.startsWith('[')).length) {
    return `401,usage: ${[word, ...fields].join(',').replace(',[', '[,')}`
  }

  return (await attempt(401, [], async () => run(nodes, values))).join(',')
}
