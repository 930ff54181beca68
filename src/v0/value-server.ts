import { Alarm, readUint } from '../base/index.ts'
import { sha256 } from '../crypto/hash.ts'
import { SPACE, keyIdOf } from '../kademlia/internal.ts'
import { FindValue, MAX_PAIR_LENGTH, NO_UNSIGNED_VALUES, ReadUnsigned, StoreValue, UNSIGNED_PART_OVERHEAD, VALUE_ANSWER_OVERHEAD, encode, originOf, unsignedValues } from '../wire/index.ts'
import type { V0Context } from './context.ts'
import type { V0Directory } from './directory.ts'
import type { UnsignedStore } from './unsigned-store.ts'
import type { MessageSource } from '../endpoint/internal.ts'
import type { SignedValues } from '../kademlia/internal.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { NodeId, UnsignedPart, ValueAnswer, ValueQuestion, ValueStore } from '../wire/index.ts'

const SWEEP_INTERVAL = 5_000

export function digestOfList (bytes: Uint8Array): number {
  return readUint(sha256(bytes), 0, 6)
}

export interface ValueServerComponents extends V0Context {
  routing: Routing
  peers: V0Directory
  values: UnsignedStore
  kademlia: SignedValues
}

/**
 * Holds what v0 nodes store, and answers their questions and those of other bridges
 */
export class ValueServer {
  private readonly components: ValueServerComponents
  private readonly sweeper: Alarm

  constructor (components: ValueServerComponents) {
    const { clock } = components.endpoint
    this.components = components
    this.sweeper = new Alarm(clock, () => {
      components.values.sweep(clock.date())
      this.planSweep()
    }, components.signal)
  }

  listen (): void {
    const { endpoint: { rpc }, peers } = this.components

    rpc.receive(StoreValue, (store, from) => { peers.vet(from, () => { this.store(store, from) }) })
    rpc.handle(FindValue, async (question, from, room) => this.find(question, from, room))
    rpc.handle(ReadUnsigned, ({ keyId, offset }, _, room) => this.read(keyId, offset, room))
  }

  private store ({ target, publisher, ttl, unique, key, value }: ValueStore, from: MessageSource): void {
    const { endpoint, counters } = this.components
    const now = endpoint.clock.date()

    if (publisher !== from.id || key.length + value.length > MAX_PAIR_LENGTH || target !== keyIdOf(SPACE.user, key)) {
      counters.invalid++
    } else if (ttl === 0) {
      counters.deleted++
      this.components.values.delete(target, publisher, now)
    } else {
      const item = { publisher, origin: originOf(from.address.host), value: new Uint8Array(value), expires: now + 1000 * ttl }
      counters[this.components.values.put(target, item, unique, now) ? 'stored' : 'full']++
      this.planSweep()
    }
  }

  /**
   * A v0 node takes one value. A signed one goes first, so that no unsigned one can hide it.
   */
  private async find ({ target, family, key }: ValueQuestion, from: MessageSource, room: number): Promise<ValueAnswer> {
    const { endpoint, routing } = this.components
    const held = [...await this.components.kademlia.heldValues(key), ...this.components.values.get(keyIdOf(SPACE.user, key), endpoint.clock.date())]
    const value = held.find(({ value }) => key.length + value.length <= MAX_PAIR_LENGTH)?.value
    const left = room - VALUE_ANSWER_OVERHEAD

    if (value != null && (value.length <= left || (from.verified && !from.extensions))) {
      return { target, index: 0, total: 1, value }
    }

    return { target, index: 0, total: 0, closest: { family, contacts: routing.introduce(target, from, family, left) } }
  }

  private read (keyId: NodeId, offset: number, room: number): UnsignedPart {
    const values = this.components.values.get(keyId, this.components.endpoint.clock.date())

    if (values.length === 0) {
      return NO_UNSIGNED_VALUES
    }

    const bytes = encode(unsignedValues, values)

    return { length: bytes.length, digest: digestOfList(bytes), part: bytes.subarray(offset, offset + room - UNSIGNED_PART_OVERHEAD) }
  }

  private planSweep (): void {
    const { clock } = this.components.endpoint

    this.sweeper.advance(clock.now() + Math.max(SWEEP_INTERVAL, this.components.values.nextExpiry - clock.date()))
  }
}
