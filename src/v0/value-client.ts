import { InvalidParametersError } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { RecentMap, Semaphore, concat } from '../base/index.ts'
import { ValueTooLargeError } from '../kademlia/index.ts'
import { SPACE, digestOf, keyIdOf } from '../kademlia/internal.ts'
import { FindValue, MAX_PAIR_LENGTH, MAX_TTL_SECONDS, ReadUnsigned, StoreValue, compareDistance, decode, familyOf, unsignedValues } from '../wire/index.ts'
import { writeAt } from './holder-write.ts'
import { digestOfList } from './value-server.ts'
import type { V0Context } from './context.ts'
import type { V0Directory } from './directory.ts'
import type { HolderOutcome, MayWipe } from './holder-write.ts'
import type { UnsignedStore } from './unsigned-store.ts'
import type { PutResult } from '../kademlia/interface.ts'
import type { SignedValues, UnsignedValues, UnsignedWriteOptions } from '../kademlia/internal.ts'
import type { Member } from '../lookup/interface.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { NodeId, UnsignedPart, ValueStore } from '../wire/index.ts'
import type { AbortOptions } from '@libp2p/interface'

const REPLICAS = 10

/**
 * At least half this many of the latest values that we sent are known again as ours
 */
const MAX_REMEMBERED = 2 ** 16

/**
 * A v0 node does not say when a value ends, so we report its default lifetime
 */
const ASSUMED_LIFETIME = 300_000

/**
 * v0 nodes take 50 packets a second, so more gets at once would only run into their deadlines
 */
const CONCURRENT_GETS = 16
const MAX_WAITING_GETS = 2 ** 17

/**
 * Enough for the longest list in full replies, and an end to a holder that drips it out
 */
const MAX_PARTS = 40

interface FoundValue {
  readonly value: Uint8Array
  readonly expires: number
}

interface UnsignedAnswer {
  readonly values: FoundValue[]
  readonly answered: boolean
}

interface Holders {
  readonly v0: Member[]
  readonly extended: Member[]
}

function overLimit ({ key, value, ttl }: ValueStore): Error | undefined {
  if (key.length + value.length > MAX_PAIR_LENGTH) {
    return new ValueTooLargeError(`key and value are ${key.length + value.length} bytes, and the limit of v0 nodes is ${MAX_PAIR_LENGTH}`)
  }

  if (ttl > MAX_TTL_SECONDS) {
    return new InvalidParametersError(`the ttl is ${ttl} s, and the limit of v0 nodes is ${MAX_TTL_SECONDS} s`)
  }
}

export interface ValueClientComponents extends V0Context {
  routing: Routing
  peers: V0Directory
  values: UnsignedStore
  kademlia: SignedValues
}

/**
 * The unsigned half of each put, get and delete
 */
export class ValueClient implements UnsignedValues {
  private readonly components: ValueClientComponents
  private readonly gets = new Semaphore('gets from v0 nodes', CONCURRENT_GETS, MAX_WAITING_GETS)

  /**
   * When each value that we sent ends, by publisher, key and digest
   */
  private readonly sent = new RecentMap<string, number>(MAX_REMEMBERED)

  constructor (components: ValueClientComponents) {
    this.components = components
  }

  async put (key: Uint8Array, value: Uint8Array, options: UnsignedWriteOptions & { ttl: number, unique: boolean }): Promise<PutResult> {
    return this.write({ key, value, unique: options.unique, ttl: Math.ceil(options.ttl / 1000) }, options)
  }

  async delete (key: Uint8Array, options: UnsignedWriteOptions): Promise<PutResult> {
    return this.write({ key, value: new Uint8Array(0), unique: false, ttl: 0 }, options)
  }

  async get (key: Uint8Array, { signal }: AbortOptions): Promise<UnsignedAnswer> {
    const { values, answered } = await raceSignal(this.gets.run(async () => this.collect(key, signal)), signal)
    const seen = new Set<string>()

    return { answered, values: values.filter(item => seen.size < seen.add(digestOf(item)).size).map(({ value, expires }) => ({ value: new Uint8Array(value), expires })) }
  }

  private async collect (key: Uint8Array, signal?: AbortSignal): Promise<UnsignedAnswer> {
    const { clock } = this.components.endpoint
    const keyId = keyIdOf(SPACE.user, key)
    const { v0, extended } = await this.findHolders(keyId, signal)
    const downloads = new Map<number, Promise<FoundValue[]>>()

    const answers = await Promise.allSettled([
      ...extended.map(async holder => this.readBridge(holder, keyId, downloads, signal)),
      ...v0.map(async holder => {
        const value = await this.firstValue(holder, key, signal)

        return value == null ? [] : [{ value, expires: clock.date() + ASSUMED_LIFETIME }]
      })
    ])

    this.components.signal.throwIfAborted()

    return {
      values: [...this.components.values.get(keyId, clock.date()), ...answers.flatMap(answer => answer.status === 'fulfilled' ? answer.value : [])],
      answered: answers.slice(extended.length).some(({ status }) => status === 'fulfilled')
    }
  }

  /**
   * A v0 node puts to the closest nodes that it happens to know and holds a copy
   * itself, so we look past the closest, to the v0 nodes in our table.
   */
  private async findHolders (keyId: NodeId, signal?: AbortSignal): Promise<Holders> {
    const { routing, peers } = this.components
    await raceSignal(routing.whenJoined(), signal)

    const { closest, beyond } = await routing.lookup(keyId, { signal, v0: true })
    const answered = [...closest, ...beyond]
    const v0 = new Map([...peers.closest(keyId, REPLICAS), ...answered.filter(({ id, v0 }) => v0 === true && !peers.speaksExtensions(id))].map(member => [member.id, member]))

    return {
      v0: [...v0.values()].sort((a, b) => compareDistance(keyId, a.id, b.id)).slice(0, REPLICAS),
      extended: answered.filter(({ v0 }) => v0 == null).slice(0, 2 * REPLICAS)
    }
  }

  private async write (fields: Omit<ValueStore, 'target' | 'publisher'>, { publisher, signed, wipe, signal }: UnsignedWriteOptions): Promise<PutResult> {
    const { endpoint, counters } = this.components
    const store = { ...fields, target: keyIdOf(SPACE.user, fields.key), publisher: endpoint.id }
    const { v0, extended } = await this.findHolders(store.target, signal)
    const refusal = v0.length === 0 ? undefined : overLimit(store)

    if (refusal != null) {
      counters.over_limit++

      if (extended.length === 0) {
        throw refusal
      }

      this.components.kademlia.warn(refusal)

      return { replicas: 0 }
    }

    const nameOf = (value: Uint8Array): string => publisher + store.target + digestOf({ value })
    const mayWipe: MayWipe = value => wipe || signed.includes(digestOf({ value })) || (this.sent.get(nameOf(value)) ?? 0) > endpoint.clock.date()
    const outcomes = await Promise.all(v0.map(async holder => this.writeAt(holder, store, mayWipe, signal)))
    const count = (kind: HolderOutcome): number => outcomes.filter(outcome => outcome === kind).length
    const [replicas, spared] = [count('confirmed'), count('spared')]
    const unconfirmed = outcomes.length - replicas - count('failed')

    if (store.ttl > 0 && v0.length > 0) {
      this.sent.set(nameOf(store.value), Math.max(this.sent.get(nameOf(store.value)) ?? 0, endpoint.clock.date() + 1000 * store.ttl))
    }

    signal?.throwIfAborted()
    this.components.signal.throwIfAborted()
    counters.confirmed += replicas
    counters.unconfirmed += unconfirmed
    counters.spared += spared

    if (spared > 0) {
      this.components.kademlia.warn(new Error(`nothing was removed at ${spared} of ${v0.length} v0 nodes, where the key has a value that is not known to be ours; wipeV0, or --wipe-v0, removes everyone's`))
    }

    if (store.ttl > 0 && replicas === 0 && unconfirmed > 0) {
      this.components.kademlia.warn(new Error(`no ${extended.length === 0 ? 'node' : 'v0 node'} is known to hold the value: v0 nodes show only a key's first value, and drop ours if another publisher's is unique`))
    }

    return unconfirmed === 0 ? { replicas } : { replicas, unconfirmed }
  }

  private async writeAt (holder: Member, store: ValueStore, mayWipe: MayWipe, signal?: AbortSignal): Promise<HolderOutcome> {
    return writeAt({
      send: async message => this.components.endpoint.rpc.send(StoreValue, holder, message),
      firstValue: async () => this.firstValue(holder, store.key, signal)
    }, store, mayWipe).catch(() => 'failed')
  }

  private async firstValue (holder: Member, key: Uint8Array, signal?: AbortSignal): Promise<Uint8Array | undefined> {
    const question = { target: keyIdOf(SPACE.user, key), family: familyOf(holder.address.host), byRdp: false, key }

    return (await this.components.endpoint.rpc.request(FindValue, holder, question, { signal, v0: true })).body.value
  }

  /**
   * Holders that agree are read once between them
   */
  private async readBridge (holder: Member, keyId: NodeId, downloads: Map<number, Promise<FoundValue[]>>, signal?: AbortSignal): Promise<FoundValue[]> {
    const ask = async (offset: number): Promise<UnsignedPart> => (await this.components.endpoint.rpc.request(ReadUnsigned, holder, { keyId, offset }, { signal })).body
    const { length, digest, part } = await ask(0)

    async function download (): Promise<FoundValue[]> {
      let bytes = part

      for (let parts = 1; bytes.length < length && parts < MAX_PARTS; parts++) {
        bytes = concat([bytes, (await ask(bytes.length)).part])
      }

      if (digestOfList(bytes) !== digest) {
        throw new Error('the values changed while they were read')
      }

      return decode(unsignedValues, bytes)
    }

    if (length === 0) {
      return []
    }

    const result = downloads.get(digest)?.catch(download) ?? download()
    downloads.set(digest, result)

    return result
  }
}
