import { asError } from '../../base/index.ts'
import { PeerUnreachableError } from '../../endpoint/index.ts'
import { FindNode, HEADER_LENGTH, ID_LENGTH, NatEcho, SenderFlag, ZERO_ID, familyOf, formatAddress } from '../../wire/index.ts'
import { CHANNEL_CHECKS } from './channel-checks.ts'
import { CheckContext } from './context.ts'
import { skip } from './outcome.ts'
import { Pace } from './pace.ts'
import { REACH_CHECKS } from './reach-checks.ts'
import { RECORD_CHECKS } from './record-checks.ts'
import { V0_CHECKS } from './v0-checks.ts'
import type { Check } from './context.ts'
import type { Outcome } from './outcome.ts'
import type { Platform } from '../../platform/interface.ts'
import type { Address, NodeId } from '../../wire/index.ts'

export const GROUPS = { v0: V0_CHECKS, extensions: [...CHANNEL_CHECKS, ...RECORD_CHECKS, ...REACH_CHECKS] }

const FLAGS_OFFSET = 6
const SOURCE_OFFSET = HEADER_LENGTH - 2 * ID_LENGTH

export interface ProbeInit {
  readonly platform: Platform
  readonly address: Address

  /**
   * Who must be there, if the user has said
   */
  readonly id?: NodeId
  readonly networkKey?: Uint8Array
  readonly signal?: AbortSignal
  onPeer?(peer: { id: NodeId, extensions: boolean, rtt: number }): Promise<void>
  onResult?(result: Result): Promise<void>
}

export interface Result extends Outcome {
  group: string
  check: string
}

/**
 * Takes the peer's word from any reply at all, so that a flaw in it fails a check and does not end the run
 */
async function meet (context: CheckContext, expected?: NodeId): Promise<{ id: NodeId, extensions: boolean, rtt: number }> {
  const { platform: { clock }, pace, peer } = context.setting
  const speaker = await context.v0()
  const start = clock.now()
  const reply = await speaker.poke(NatEcho, {}) ?? await speaker.poke(FindNode, { target: speaker.id, family: context.family, state: 0 }, { attempts: 2 })

  if (reply == null) {
    throw new PeerUnreachableError('no-answer', `nothing came back from ${formatAddress(peer.address)}; is a node running there, and with the same network key?`)
  }

  const rtt = clock.now() - start
  peer.id = reply.toString('hex', SOURCE_OFFSET, SOURCE_OFFSET + ID_LENGTH)
  context.extensions = (reply.readUInt16BE(FLAGS_OFFSET) & SenderFlag.extensions) !== 0
  pace.calibrate(rtt)

  if (expected != null && expected !== peer.id) {
    throw new PeerUnreachableError('wrong-peer', `the node at ${formatAddress(peer.address)} is ${peer.id}, not ${expected}`)
  }

  return { id: peer.id, extensions: context.extensions, rtt }
}

async function runCheck (context: CheckContext, { claim, needs, run }: Check, earlier: Result[]): Promise<Outcome> {
  const footing = earlier.find(({ check }) => check === needs)?.status

  if (footing === 'fail' || footing === 'skip') {
    return skip(`it needs ${needs}`)
  }

  try {
    return await run(context) ?? { status: 'pass', detail: claim }
  } catch (error) {
    context.setting.pace.signal?.throwIfAborted()

    return { status: 'fail', detail: asError(error).message }
  }
}

/**
 * Runs every check against one node. Rejects with `PeerUnreachableError` if there is none.
 */
export async function probe ({ platform, address, id, networkKey, signal, onPeer, onResult }: ProbeInit): Promise<Result[]> {
  const context = new CheckContext({ platform, networkKey, pace: new Pace(platform.clock, signal), peer: { id: ZERO_ID, address } }, familyOf(address.host))
  const results: Result[] = []

  try {
    const peer = await meet(context, id)
    await onPeer?.(peer)

    for (const [group, checks] of Object.entries(GROUPS)) {
      for (const check of checks) {
        // a v0 node would act on some of these messages as if they were its own
        const outcome = group === 'v0' || peer.extensions ? await runCheck(context, check, results) : skip('the peer speaks only v0')
        const result = { group, check: check.name, ...outcome }

        results.push(result)
        await onResult?.(result)
      }
    }

    return results
  } finally {
    await context.close()
  }
}
