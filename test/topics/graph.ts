/**
 * `graph` maps each member to its neighbours. An edge counts only if both ends have it.
 */
export function distancesFrom (graph, start): Map<string, number> {
  const distances = new Map([[start, 0]])

  for (const [member, distance] of distances) {
    graph.get(member).filter(peer => !distances.has(peer) && graph.get(peer)?.includes(member)).forEach(peer => distances.set(peer, distance + 1))
  }

  return distances
}

export function isConnected (graph): boolean {
  return distancesFrom(graph, [...graph.keys()][0]).size === graph.size
}

export function diameterOf (graph): number {
  return Math.max(...[...graph.keys()].map(member => Math.max(...distancesFrom(graph, member).values())))
}

export function degreesOf (graph): number[] {
  return [...graph.values()].map(peers => peers.length)
}
