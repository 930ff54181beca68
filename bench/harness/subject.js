// For the child processes: the package under test, and what they all measure with
import { createHash } from 'node:crypto'
import { pathToFileURL } from 'node:url'
import { getHeapSpaceStatistics } from 'node:v8'
import { OUR_COLUMNS } from './columns.js'

export const MB = 1e6
let socketReported = false

export const built = async (path = 'index.js') => import(pathToFileURL(`${process.env.BENCH_PACKAGE}/dist/src/${path}`))

// Tells the Agent which socket is really in use. Only the first node does, since some rows time the start of the others.
function reportSocket (node) {
  if (!socketReported) {
    socketReported = true
    process.send?.({ socket: node.services.udpEndpoint.getStats().endpoint.nativeSockets > 0 ? 'native' : 'node:dgram' })
  }
}

// Our default settings, but for the column's choice of crypto back end and socket
export async function createOurNode (column, ip, { udpEndpoint, ...init } = {}) {
  const { createNode } = await built()
  const node = await createNode({ listen: [`/ip4/${ip}/udp/0`], udpEndpoint: { crypto: 'native', ...OUR_COLUMNS[column], ...udpEndpoint }, ...init })

  reportSocket(node)

  return node
}

export const addressesOf = node => node.getMultiaddrs().map(String)

export const range = (length, first = 0) => Array.from({ length }, (_, index) => first + index)

// Bytes that look random, and that any process can work out again
export const bytesOf = (label, length) => createHash('shake256', { outputLength: length }).update(label).digest()

export function cpuMs () {
  const { user, system } = process.cpuUsage()

  return (user + system) / 1000
}

// In MB, after garbage collection
export async function memory () {
  for (let i = 0; i < 3; i++) {
    globalThis.gc()
    await new Promise(resolve => setTimeout(resolve, 50))
  }

  const { rss, heapUsed, external } = process.memoryUsage()
  const young = getHeapSpaceStatistics().find(space => space.space_name === 'new_space').physical_space_size

  return { resident: rss / MB, young: young / MB, live: (heapUsed + external) / MB }
}
