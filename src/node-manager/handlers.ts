import { sleep } from '../base/index.ts'
import { toMember } from '../lookup/runner.ts'
import { Advertise, DtunFindNode, DtunPing, FindNode, ID_LENGTH, NO_UNSIGNED_VALUES, ReadUnsigned, familyOf } from '../wire/index.ts'
import type { Directory } from './table/directory.ts'
import type { Membership } from './table/membership.ts'
import type { Endpoint, MessageSource } from '../endpoint/internal.ts'
import type { Table } from '../node-graph/internal.ts'
import type { NodeId } from '../wire/index.ts'

export const LEAVING = 0

/**
 * A node that has said goodbye still answers until its sockets close
 */
const LEAVE_DELAY = 250

/**
 * Answers the routing requests, from anyone
 */
export function handleRequests (endpoint: Endpoint, table: Table, directory: Directory, membership: Membership): void {
  const { rpc, clock, signal } = endpoint
  const leaving = new Set<NodeId>()

  async function handleGoodbye (from: MessageSource): Promise<void> {
    const family = familyOf(from.address.host)

    if (table.stateOf(from.id, from.address) == null || leaving.has(from.id)) {
      return
    }

    if (from.fresh) {
      membership.remove(from.id, family)
    }

    leaving.add(from.id)
    await sleep(clock, LEAVE_DELAY, signal)

    // a signed goodbye may be a replay, and a node's last words can put it back: silence settles both
    const state = table.stateOf(from.id, from.address)

    if (state != null && !await membership.ping(toMember(from), { attempts: 2 }) && state.failures > 0) {
      membership.remove(from.id, family)
    }

    leaving.delete(from.id)
  }

  for (const exchange of [FindNode, DtunFindNode]) {
    rpc.handle(exchange, ({ target, family }, from, room) => ({
      target,
      closest: { family, contacts: directory.introduce(target, from, family, room - ID_LENGTH, true) }
    }))
  }

  rpc.handle(DtunPing, () => ({}))

  // a v0 bridge replaces this. It cannot tell which of its peers have one, and would wait for those that stay silent.
  rpc.handle(ReadUnsigned, () => NO_UNSIGNED_VALUES)

  rpc.handle(Advertise, async ({ session }, from) => {
    if (session === LEAVING) {
      // it fails only when we stop
      handleGoodbye(from).catch(() => {})
    } else {
      // the reply tells the sender that we have decided
      await membership.invite(from)
    }

    return { session }
  })
}
