// For the child processes: the package under test, and what they all measure with
import { createHash } from 'node:crypto'
import { pathToFileURL } from 'node:url'
import { getHeapSpaceStatistics } from 'node:v8'

export const MB = 1e6

export const built = async (path = 'index.js') => import(pathToFileURL(`${process.env.BENCH_PACKAGE}/dist/src/${path}`))

// Our default settings, but for the column's choice of crypto back end
export async function createOurNode (column, ip, { udpEndpoint, ...init } = {}) {
  const { createNode } = await built()

  return createNode({ listen: [`/ip4/${ip}/udp/0`], udpEndpoint: { crypto: column === 'portable' ? 'portable' : 'native', ...udpEndpoint }, ...init })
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
