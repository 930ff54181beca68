// Holds the nodes of one DHT. Each module in dhts/ gives them the same face.
import { setTimeout } from 'node:timers/promises'
import { keyPair } from '../dhts/signatures.js'
import { bytesOf, cpuMs } from '../harness/subject.js'

export { memory } from '../harness/subject.js'

const VALUE_SIZE = 256
const nodes = []
let start

export async function load (column) {
  const dht = await import(`../dhts/${column === 'portable' ? 'ours' : column}.js`)

  start = async init => dht.start({ column, ...init })
}

export async function add (ip, bootstrap) {
  const node = await start({ ip, bootstrap })

  nodes.push(node)

  return node.address
}

export const firstAddress = () => nodes[0].address

// Every DHT gets the same choice of nodes, in which the reader is never the writer
function prepare ({ type, record }) {
  const dice = bytesOf(`nodes ${record}`, 4)
  const offset = type === 'put' ? 0 : 1 + dice.readUInt16BE(2) % (nodes.length - 1)

  return {
    type,
    node: nodes[(dice.readUInt16BE(0) + offset) % nodes.length],
    record: { ...keyPair(bytesOf(`key ${record}`, 32)), value: bytesOf(`value ${record}`, VALUE_SIZE) }
  }
}

async function attempt ({ type, node, record }) {
  const begun = performance.now()
  const { result, error } = await node[type](record).then(result => ({ result }), error => ({ error }))
  const time = performance.now() - begun

  if (error != null) {
    process.stderr.write(`a ${type} failed: ${error}\n`)
  }

  return { type, time, ok: error == null && (type === 'put' || (result != null && record.value.equals(result))) }
}

// Without `spacing`, each call waits for the one before. With it, one starts every so many ms.
export async function perform (calls, spacing) {
  const prepared = calls.map(prepare)
  const outcomes = []
  const before = cpuMs()

  for (const call of prepared) {
    outcomes.push(attempt(call))
    await (spacing == null ? outcomes.at(-1) : setTimeout(spacing))
  }

  return { outcomes: await Promise.all(outcomes), cpu: cpuMs() - before }
}
