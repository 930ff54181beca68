import { seconds } from '../draw/plan.ts'
import { bytesOf } from '../model/history.ts'
import type { RDPStream } from '../../../src/index.ts'
import type { Simulation } from '../simulation.ts'
import type { Life, Member } from '../world/member.ts'

const DIAL_ERRORS = ['PeerUnreachableError', 'RequestTimeoutError', 'RDPTimeoutError', 'RDPRefusedError', 'RDPBrokenError', 'RDPResetError', 'StreamResetError', 'CapacityError']
const FIRST_PORT = 1000

export function shareFamily (a: Member, b: Member): boolean {
  return a.plan.families.some(family => b.plan.families.includes(family))
}

/**
 * Writes one way and reads the other
 */
async function exchange (simulation: Simulation, what: string, stream: RDPStream, sent: Buffer, expected: Buffer): Promise<void> {
  const read = async (): Promise<void> => {
    let length = 0

    for await (const chunk of stream) {
      const offset = length

      length += chunk.length
      simulation.verdicts.check('stream-intact', expected.subarray(offset, length).equals(chunk), () => `${what} gave wrong bytes after ${offset}`)
    }

    simulation.verdicts.check('stream-intact', length === expected.length, () => `${what} ended with no error after ${length} of ${expected.length} bytes`)
  }

  await Promise.all([stream.sink([sent]), read()])
}

/**
 * Calls a node by its ID: with a ping, or given a `size`, with a stream of that many bytes each way. It resolves with the error, if any.
 */
export async function checkedDial (simulation: Simulation, from: Member, life: Life, to: Member, size?: number): Promise<Error | undefined> {
  const { now: began, verdicts, conditions } = simulation
  const what = `the ${size == null ? 'ping' : 'stream'} from ${from} to ${to} at ${seconds(began)}`
  const far = to.life

  if (far == null) {
    return
  }

  const { error } = await simulation.call(from, what, async () => {
    if (size == null) {
      return life.udpEndpoint.ping(far.peer)
    }

    const port = FIRST_PORT + simulation.streams++
    const [there, back] = [bytesOf(port, size), bytesOf(2 * port, size)]
    const listener = await far.rdp.listen(port, async stream => simulation.call(to, `the far end of ${what}`, async () => exchange(simulation, what, stream, back, there)))

    try {
      await exchange(simulation, what, await life.rdp.connect(far.peer, port), there, back)
    } finally {
      listener.close()
    }
  })

  simulation.log(`${what} ${error == null ? 'worked' : `failed with ${error}`}`)

  if (error != null && from.life === life) {
    verdicts.check('true-error', DIAL_ERRORS.includes(error.name), () => `${what} failed with ${error}`)
  }

  if (conditions.isCalm(began) && shareFamily(from, to)) {
    verdicts.check(began > simulation.plan.duration ? 'callable' : 'available', error == null, () => `${what} failed with ${error}`)
  } else if (conditions.isOnlySlow(began) && shareFamily(from, to)) {
    verdicts.check('slow-link', error == null, () => `${what} failed with ${error}`)
  }

  return error
}
