/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { below, shuffled } from '../../src/base/random.ts'
import { udpEndpoint } from '../../src/endpoint/index.ts'
import { nodeGraph } from '../../src/node-graph/index.ts'
import { nodeManager } from '../../src/node-manager/index.ts'
import { createNetwork, startServices } from '../../src/testing/index.ts'
import { contactsThatFit } from '../../src/wire/contact.ts'
import { compareDistance, idFromBytes, toNodeId } from '../../src/wire/id.ts'
import { FindNode } from '../../src/wire/messages/routing.ts'

export const MINUTE = 60_000
export const HOUR = 60 * MINUTE

export function simulate (seed, link = {}) {
  return createNetwork({ seed, crypto: 'modelled', link: { delay: 25, ...link } })
}

/**
 * Starts the routing services, without waiting for the join
 */
export async function startNode (network, { host = network.addHost(), endpoint = {}, graph = {}, services = {}, ...manager } = {}) {
  const node = await network.run(startServices(host, {
    udpEndpoint: udpEndpoint({ platform: host.platform, ...endpoint }),
    nodeGraph: nodeGraph(graph),
    nodeManager: nodeManager(manager)
  }, services))

  return Object.assign(node, {
    id: toNodeId(node.peerId),
    endpoint: node.services.udpEndpoint,
    graph: node.services.nodeGraph,
    manager: node.services.nodeManager
  })
}

export async function addNode (network, init = {}) {
  const node = await startNode(network, init)
  await network.run(node.manager.joined())

  return node
}

/**
 * Grows a network by a tenth at a time, each node joining through an earlier one
 */
export async function grow (network, size, init = () => ({}), nodes = []) {
  while (nodes.length < size) {
    const batch = Math.min(size - nodes.length, Math.ceil((nodes.length + 1) / 10))

    nodes.push(...await network.run(async () => Promise.all(Array.from({ length: batch }, async (_, index) => addNode(network, {
      bootstrap: nodes.length === 0 ? [] : [pick(network, nodes).address],
      ...init(nodes.length + index)
    })))))
  }

  return nodes
}

export function pick (network, items) {
  return items[below(network.random, items.length)]
}

export function randomKey (network) {
  return idFromBytes(network.random.bytes(32))
}

export function closestTo (key, nodes, count = 10) {
  return nodes.toSorted((a, b) => compareDistance(key, a.id, b.id)).slice(0, count)
}

export function idsOf (peers) {
  return peers.map(({ id }) => toNodeId(id))
}

export function contactOf ({ id, host, port }) {
  return { id, address: { host: host.ip, port } }
}

/**
 * Kills a share of the nodes without a word, and returns the rest
 */
export function killShare (network, nodes, share) {
  const order = shuffled(network.random, nodes)
  order.splice(0, Math.round(nodes.length * share)).forEach(node => node.host.remove())

  return order
}

/**
 * Makes a node answer every FindNode with what `name` returns for its target
 */
export function misroute (node, name) {
  node.endpoint.rpc.handle(FindNode, ({ target, family }, from, room) => ({
    target,
    closest: { family, contacts: name(target).slice(0, contactsThatFit(family, room - 32)) }
  }))
}

export function record (target, ...types) {
  const events = []
  types.forEach(type => target.addEventListener(type, ({ detail }) => events.push({ type, detail })))

  return events
}

export function total (nodes, group, label) {
  return nodes.reduce((sum, node) => sum + node.endpoint.getStats()[group][label], 0)
}

/**
 * Looks up random keys, all at once from different nodes, and compares each result with the true ten closest of `live`
 */
export async function survey (network, askers, live, lookups) {
  const cost = () => Object.fromEntries(['finished', 'requests', 'hops'].map(label => [label, total(askers, 'lookups', label)]))
  const before = cost()
  const order = shuffled(network.random, askers)
  const runs = []

  for (let done = 0; done < lookups; done += order.length) {
    runs.push(...await network.run(Promise.all(order.slice(0, lookups - done).map(async asker => {
      const key = randomKey(network)
      const startedAt = network.now
      const found = idsOf(await asker.manager.findClosest(key))
      const truth = closestTo(key, live.filter(node => node !== asker))

      return { time: network.now - startedAt, truth, hits: truth.filter(({ id }) => found.includes(id)) }
    }))))
  }

  const after = cost()
  const times = runs.map(({ time }) => time).sort((a, b) => a - b)
  const each = label => (after[label] - before[label]) / (after.finished - before.finished)

  return {
    runs,
    recall: runs.flatMap(run => run.hits).length / runs.flatMap(run => run.truth).length,
    requests: each('requests'),
    hops: each('hops'),
    medianTime: times[times.length >> 1],
    longestTime: times.at(-1)
  }
}
