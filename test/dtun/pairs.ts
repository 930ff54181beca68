import { NAT_BEHAVIORS } from '../../src/testing/index.ts'
import { SECOND, World, pathOf } from '../helpers/network.ts'

export const RFC_4787_NATS = NAT_BEHAVIORS.flatMap(mapping => NAT_BEHAVIORS.map(filtering => ({ mapping, filtering, portAllocation: 'random' })))

/**
 * Whether a direct path must come about: unless both map each destination anew, one end has a fixed port to aim at
 */
export function canBeDirect (a, b): boolean {
  return a.mapping === 'endpoint-independent' || b.mapping === 'endpoint-independent'
}

/**
 * Opens a stream from one new node to another, and returns the path that both ends settle on
 */
export async function settle (world, from, to, limit = 60 * SECOND): Promise<string> {
  const caller = await world.add(from)
  const callee = await world.add(to)
  const release = await world.run(world.holdStream(caller, callee))
  const direct = (): boolean => pathOf(caller, callee) === 'direct' && pathOf(callee, caller) === 'direct'
  const path = await world.until(direct, limit).then(() => 'direct', () => 'relayed')

  if (await world.echo(caller, callee, 'there') !== 'there' || await world.echo(callee, caller, 'back') !== 'back') {
    throw new Error('the echo came back changed')
  }

  release()
  await world.run(Promise.all([caller.stop(), callee.stop()]))

  return path
}

/**
 * Every pairing at 5% loss. It returns those that should have gone direct and did not.
 */
export async function missedPairings (seed): Promise<string[]> {
  const world = await World.create(seed, { servers: 6, link: { loss: 0.05, jitter: 5 } })
  const missed = []

  for (const a of RFC_4787_NATS) {
    for (const b of RFC_4787_NATS) {
      const path = await settle(world, { nat: a }, { nat: b }, canBeDirect(a, b) ? 60 * SECOND : 3 * SECOND)

      if (canBeDirect(a, b) && path !== 'direct') {
        missed.push(`seed ${seed}: ${JSON.stringify(a)} to ${JSON.stringify(b)}`)
      }
    }
  }

  return missed
}
