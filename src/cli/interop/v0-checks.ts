import { SPACE, keyIdOf } from '../../kademlia/internal.ts'
import { Advertise, Dgram, DtunFindNode, DtunPing, FindNode, FindValue, NatEcho, Ping, StoreValue, ZERO_ID, formatAddress, idFromBytes, scopeOf } from '../../wire/index.ts'
import { demand, fault, sameBytes, skip } from './outcome.ts'
import type { Check, CheckContext } from './context.ts'
import type { Speaker, Twist } from './speaker.ts'
import type { Address, ContactList, ValueQuestion, ValueStore } from '../../wire/index.ts'

/**
 * In seconds: whatever a run leaves behind is soon gone
 */
const TTL = 30
const STORE_ATTEMPTS = 3
const UNASSIGNED_FLAG = 0x8000

/**
 * Beyond loopback a NAT may stand between, so any address that can be sent to will do
 */
export function checkObserved (speaker: Speaker, observed?: Address): void {
  demand(observed != null, 'the reply does not say where it saw us')

  const local = scopeOf(speaker.setting.peer.address.host) === 'loopback'

  demand(local ? speaker.isAt(observed) : observed.port !== 0 && scopeOf(observed.host) !== 'unusable', `it saw us at ${formatAddress(observed)}, where we are not`)
}

export function checkContacts (context: CheckContext, { family, contacts }: ContactList): void {
  demand(family === context.family, `asked for IPv${context.family} contacts, it gave IPv${family}`)
  demand(contacts.every(({ id, address }) => id !== ZERO_ID && address.port !== 0), 'a contact has a zero ID or port')
}

async function findNode (context: CheckContext, exchange: typeof FindNode): Promise<void> {
  const target = idFromBytes(context.randomBytes(32))
  const reply = await (await context.v0()).ask(exchange, { target, family: context.family, state: 0 })

  demand(reply.target === target, 'the reply does not repeat the target')
  checkContacts(context, reply.closest)
}

async function staysSilent (context: CheckContext, twist: Twist, otherwise: string): Promise<void> {
  demand(await (await context.v0()).poke(Ping, {}, { ...twist, attempts: 1 }) == null, otherwise)
}

function question ({ family }: CheckContext, key: Uint8Array): ValueQuestion {
  return { target: keyIdOf(SPACE.user, key), family, byRdp: false, key }
}

/**
 * It answers no ping, and so stays out of the peer's table
 */
async function stranger (context: CheckContext): Promise<Speaker> {
  return Object.assign(await context.v0('stranger'), { answersPings: false })
}

async function newStore (context: CheckContext): Promise<ValueStore> {
  const key = context.newKey()

  return { target: keyIdOf(SPACE.user, key), publisher: (await context.v0()).id, ttl: TTL, unique: false, key, value: context.randomBytes(64) }
}

/**
 * Sends a Store until the key's value is as expected, and tells whether it came to that
 */
async function storeUntil (context: CheckContext, speaker: Speaker, store: ValueStore, attempts = STORE_ATTEMPTS): Promise<boolean> {
  for (let attempt = 0; attempt < attempts; attempt++) {
    await speaker.tell(StoreValue, store)

    const { value } = await (await context.v0()).ask(FindValue, question(context, store.key))

    if (store.ttl === 0 ? value == null : sameBytes(value, store.value)) {
      return true
    }
  }

  return false
}

async function stored (context: CheckContext): Promise<ValueStore> {
  const store = await newStore(context)
  demand(await storeUntil(context, await context.v0(), store), 'FindValue does not return what was stored')

  return store
}

async function deletes (context: CheckContext, speaker: Speaker): Promise<boolean> {
  return storeUntil(context, speaker, { ...await stored(context), publisher: speaker.id, ttl: 0, value: new Uint8Array(0) })
}

export const V0_CHECKS: Check[] = [{
  name: 'ping',
  claim: 'Ping gets a signed reply with its nonce',
  async run (context) {
    await (await context.v0()).ask(Ping, {})
  }
}, {
  name: 'bad-signature',
  claim: 'a packet with a wrong signature is ignored',
  needs: 'ping',
  run: async context => staysSilent(context, { forged: true }, 'it answered a Ping with a wrong signature')
}, {
  name: 'wrong-destination',
  claim: 'a Ping for another node is ignored',
  needs: 'ping',
  run: async context => staysSilent(context, { destination: idFromBytes(context.randomBytes(32)) }, 'it answered a Ping for another node')
}, {
  name: 'padding',
  claim: 'unknown flags and bytes after a body are ignored',
  needs: 'ping',
  async run (context) {
    await (await context.v0()).ask(Ping, {}, { flags: UNASSIGNED_FLAG, padding: 256 })
  }
}, {
  name: 'nat-echo',
  claim: 'NatEcho tells us our address',
  async run (context) {
    const speaker = await context.v0()

    checkObserved(speaker, (await speaker.ask(NatEcho, {})).observed)
  }
}, {
  name: 'find-node',
  claim: 'FindNode gets its target back, and contacts',
  run: async context => findNode(context, FindNode)
}, {
  name: 'dtun-ping',
  claim: 'DtunPing gets its own reply type',
  async run (context) {
    const speaker = await context.v0()
    const packet = await speaker.poke(DtunPing, {})

    if (packet != null && speaker.unseal(packet).code === Ping.reply.code) {
      return fault('dtun-ping-reply')
    }

    speaker.read(DtunPing, packet)
  }
}, {
  name: 'dtun-find-node',
  claim: 'DtunFindNode gets its target back, and contacts',
  run: async context => findNode(context, DtunFindNode)
}, {
  name: 'find-value',
  claim: 'FindValue for an absent key gets no value',
  async run (context) {
    const [speaker, asked] = [await context.v0(), question(context, context.newKey())]
    const packet = await speaker.poke(FindValue, asked)

    if (packet == null && context.extensions) {
      return skip('the peer does not bridge v0 values')
    }

    const { target, value, closest, misplaced } = speaker.read(FindValue, packet)
    const intact = misplaced === true ? 40 : 64

    demand(target.slice(0, intact) === asked.target.slice(0, intact), 'the reply does not repeat the target')
    demand(value == null, 'it has a value for a key that nobody stored')
    checkContacts(context, closest ?? { family: context.family, contacts: [] })

    return misplaced === true ? fault('misplaced-reply-fields') : undefined
  }
}, {
  name: 'store',
  claim: 'FindValue returns a stored value',
  needs: 'find-value',
  async run (context) {
    await stored(context)
  }
}, {
  name: 'store-publisher',
  claim: 'a Store in another\'s name is dropped',
  needs: 'store',
  async run (context) {
    demand(!await storeUntil(context, await stranger(context), await newStore(context), 1), 'it stored a value whose publisher is not the source')
  }
}, {
  name: 'delete',
  claim: 'the publisher\'s TTL 0 deletes',
  needs: 'store',
  async run (context) {
    demand(await deletes(context, await context.v0()), 'the value is still there')
  }
}, {
  name: 'stranger-delete',
  claim: 'a stranger\'s TTL 0 deletes nothing',
  needs: 'store',
  run: async context => await deletes(context, await stranger(context)) ? fault('anyone-deletes') : undefined
}, {
  name: 'dgram',
  claim: 'it still answers after a Dgram, which has no reply',
  needs: 'ping',
  async run (context) {
    const speaker = await context.v0()

    await speaker.tell(Dgram, { total: 1, index: 0, data: context.newKey() })
    await speaker.ask(Ping, {})
  }
}, {
  // last, since it says that we are leaving
  name: 'advertise',
  claim: 'Advertise gets its session back',
  async run (context) {
    demand((await (await context.v0()).ask(Advertise, { session: 0 })).session === 0, 'the reply does not repeat the session')
  }
}]
