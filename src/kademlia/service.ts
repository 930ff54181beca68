import { TypedEventEmitter, contentRoutingSymbol, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { CODE_P2P } from '@multiformats/multiaddr'
import { RecentMap, bytesOrText, object, optionalComponent, shareEventLoop, started } from '../base/index.ts'
import { seedOf } from '../crypto/identity.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { optionalNatOf } from '../nat/internal.ts'
import { routingOf } from '../node-manager/internal.ts'
import { delegationRole } from '../proxy/internal.ts'
import { rdpOf } from '../rdp/internal.ts'
import { FAMILIES, idFromBytes, toPeerId } from '../wire/index.ts'
import { ContentRouter } from './content-routing.ts'
import { createContext } from './context.ts'
import { kademliaSymbol, unsignedValuesRole } from './internal.ts'
import { checkList, runMany } from './many.ts'
import { checkDelete, checkGet, checkKademliaOptions, checkKey, checkPut, checkWatch } from './options.ts'
import { encodeAddresses } from './provider-addresses.ts'
import { SPACE, digestOf, hasValue, keyIdOf, selectValues, writeOf } from './record.ts'
import { KademliaRuntime } from './runtime.ts'
import { RecordDatastore } from './store/datastore.ts'
import type { Spaces } from './content-routing.ts'
import type { DeleteOptions, DeleteResult, Entry, GetOptions, HeldRecord, Kademlia, KademliaComponents, KademliaEvents, KademliaInit, PutOptions, PutResult, Selector, Validator, WatchOptions } from './interface.ts'
import type { SignedValues, UnsignedRead, UnsignedValues } from './internal.ts'
import type { KademliaOptions, ReadOptions, WriteOptions } from './options.ts'
import type { ValueRecord } from './record.ts'
import type { Signer } from '../crypto/backend.ts'
import type { Body, NodeId } from '../wire/index.ts'
import type { AbortOptions, ContentRouting, Logger, PeerId, PrivateKey, Startable } from '@libp2p/interface'

type Bytes = Uint8Array | string
type Unsigned = UnsignedRead['values']

/**
 * The unsigned values that a reader is shown: none that repeats a signed one, and none beside a claim
 */
function unsignedBeside (values: ValueRecord[], unsigned: Unsigned, { firstClaim }: Pick<ReadOptions, 'firstClaim'>): Unsigned {
  const signed = new Set(values.map(({ digest }) => digest))

  return firstClaim === true && values.some(({ kind }) => kind === 'unique') ? [] : unsigned.filter(entry => !signed.has(digestOf(entry)))
}

export class KademliaService extends TypedEventEmitter<KademliaEvents> implements Kademlia, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/kademlia'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/kademlia']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint', '@libp2p-tesseras/node-manager']
  readonly [kademliaSymbol]: SignedValues = this
  readonly [contentRoutingSymbol]?: ContentRouting
  readonly validators: Record<string, Validator>
  readonly selectors: Record<string, Selector>

  readonly #components: KademliaComponents
  private readonly settings: KademliaOptions
  private readonly log: Logger
  private readonly storage: RecordDatastore
  readonly #publisherKey?: PrivateKey
  readonly #signers = new WeakMap<PrivateKey, Signer>()
  private readonly publishers = new RecentMap<NodeId, PeerId>(64)
  private runtime?: KademliaRuntime

  constructor (components: KademliaComponents, init: KademliaInit) {
    const { publisherKey, ...settings } = checkKademliaOptions(init)

    super()
    this.#components = components
    this.settings = settings
    this.validators = settings.validators
    this.selectors = settings.selectors
    this.#publisherKey = publisherKey
    this.log = components.logger.forComponent('libp2p:tesseras:kademlia')
    this.storage = new RecordDatastore(components.datastore, warning => { this.warn(warning) })
    shareEventLoop<Kademlia>(this, ['put', 'get', 'watch', 'delete', 'putMany', 'getMany', 'records'], () => endpointOf(components).timeSlice)

    if (this.settings.contentRouting) {
      this[serviceCapabilities].push('@libp2p/content-routing')
      this[contentRoutingSymbol] = new ContentRouter({
        spaces: this.spaces(),
        settings,
        running: () => ({ endpoint: this.running.context.endpoint, routing: routingOf(components) }),
        providerValue: () => this.providerValue(),
        warn: warning => { this.warn(warning) },

        // libp2p keeps the list private
        hasCompany: () => ((optionalComponent(components, 'contentRouting') as { routers?: unknown[] } | undefined)?.routers?.length ?? 0) > 1
      })
      shareEventLoop(this[contentRoutingSymbol], ['provide', 'cancelReprovide', 'findProviders', 'put', 'get'], () => endpointOf(components).timeSlice)
    }
  }

  /**
   * Before any service writes, so that a folder which we cannot read is left as it was
   */
  async beforeStart (): Promise<void> {
    await this.storage.checkFormat()
  }

  async start (): Promise<void> {
    const [components, storage] = [this.#components, this.storage]
    const endpoint = endpointOf(components)
    const runtime = new KademliaRuntime({
      ...createContext(endpoint, this.settings),
      routing: routingOf(components),
      storage,
      rdp: rdpOf(components),
      delegation: () => delegationRole.of(components),
      unsigned: () => this.unsigned,
      warn: warning => { this.warn(warning) },
      refresh: body => body.space === SPACE.providers ? { ...body, value: this.providerValue() } : body
    })

    await runtime.open([endpoint.signer, this.signer(runtime)])
    runtime.store.onStored.on(record => {
      if (hasValue(record) && record.body.space === SPACE.user && this.listenerCount('stored') > 0) {
        this.safeDispatchEvent('stored', { detail: this.toHeldRecord(record) })
      }
    })
    this.runtime = runtime
  }

  async beforeStop (): Promise<void> {
    await this.runtime?.linger()
  }

  async stop (): Promise<void> {
    const { runtime } = this

    this.runtime = undefined
    await runtime?.store.close()
  }

  async put (key: Bytes, value: Bytes, options: PutOptions = {}): Promise<PutResult> {
    return this.putBody(this.checkBody(SPACE.user, key, value), checkPut(options, this.settings))
  }

  async get (key: Bytes, options: GetOptions = {}): Promise<Entry[]> {
    return this.getEntries(checkKey(key), checkGet(options, this.settings))
  }

  async * watch (key: Bytes, options: WatchOptions = {}): AsyncGenerator<Entry[]> {
    const [bytes, checked] = [checkKey(key), checkWatch(options)]
    let shown: string | undefined

    for await (const view of this.running.watches.watch(bytes, checked)) {
      const values = selectValues(view, checked)
      const unsigned = unsignedBeside(values, checked.publisher == null ? view.unsigned : [], checked)

      // a renewal is no change
      const state = [...values.map(writeOf), ...unsigned.map(digestOf)].sort().join()

      if (state !== shown) {
        shown = state
        yield this.toEntries(values, unsigned)
      }
    }
  }

  async delete (key: Bytes, options: DeleteOptions = {}): Promise<DeleteResult> {
    const { running, unsigned } = this
    const bytes = checkKey(key)
    const checked = checkDelete(options, this.settings)
    const signer = this.signer(running, checked.publisherKey)
    const { signal, wipeV0: wipe = false } = checked
    const [keyId, publisher] = [keyIdOf(SPACE.user, bytes), idFromBytes(signer.publicKey)]
    let earlier: { digests: string[], count?: number } = { digests: [] }

    const result = await running.publisher.write({
      signer,
      kind: 'tombstone',
      keyId,
      before: async () => { earlier = await running.fetcher.inventory({ keyId, publisher }, signal) },
      alongside: unsigned == null ? undefined : async () => unsigned.delete(bytes, { publisher, signed: earlier.digests, wipe, signal })
    }, checked)

    return earlier.count == null ? result : { ...result, removed: earlier.count }
  }

  async putMany (pairs: Iterable<{ key: Bytes, value: Bytes }>, options: PutOptions = {}): Promise<PutResult[]> {
    const checked = checkPut(options, this.settings)
    const bodies = checkList(pairs, 'pairs').map((pair, index) => {
      const { key, value } = object<{ key: unknown, value: unknown }>()(pair, `pairs[${index}]`)

      return this.checkBody(SPACE.user, key, value)
    })

    return this.runMany(bodies.map(body => async () => this.putBody(body, checked)), checked)
  }

  async getMany (keys: Iterable<Bytes>, options: GetOptions = {}): Promise<Entry[][]> {
    const checked = checkGet(options, this.settings)

    return this.runMany(checkList(keys, 'keys').map(checkKey).map(key => async () => this.getEntries(key, checked)), checked)
  }

  async * records ({ signal }: AbortOptions = {}): AsyncGenerator<HeldRecord> {
    const { store, context: { signal: stopped } } = this.running

    for (const held of [...store.index.byId.values()]) {
      signal?.throwIfAborted()
      stopped.throwIfAborted()
      const record = held.kind === 'tombstone' ? undefined : await store.read(held)

      if (hasValue(record) && record.body.space === SPACE.user) {
        yield this.toHeldRecord(record)
      }
    }
  }

  warn (warning: Error): void {
    this.log.error('%s', warning.message)
    this.safeDispatchEvent('warning', { detail: warning })
  }

  async heldValues (key: Uint8Array): Promise<HeldRecord[]> {
    const { store, context: { endpoint } } = this.running
    const records = await store.readAll(() => store.index.select(keyIdOf(SPACE.user, key), endpoint.clock.date()))

    return records.filter(hasValue).sort((a, b) => b.version - a.version).map(record => this.toHeldRecord(record))
  }

  private get running (): KademliaRuntime {
    return started(this.runtime, 'kademlia is not started')
  }

  private get unsigned (): UnsignedValues | undefined {
    return unsignedValuesRole.of(this.#components)
  }

  private async runMany<T> (calls: Array<() => Promise<T>>, { signal }: AbortOptions): Promise<T[]> {
    return runMany(calls, this.settings.concurrency, [signal, this.running.context.signal])
  }

  private checkBody (space: number, key: unknown, value: unknown): Body {
    const body = { space, key: checkKey(key), value: bytesOrText(value, 'value') }
    this.running.client.checkSize(body)

    // the caller may reuse its buffer while the call waits
    return { ...body, value: new Uint8Array(body.value) }
  }

  private async putBody (body: Body, options: WriteOptions): Promise<PutResult> {
    const { running } = this
    const { ttl, unique = false, wipeV0: wipe = false, signal } = options
    const unsigned = body.space === SPACE.user ? this.unsigned : undefined
    // a provider is whoever signed its record
    const signer = body.space === SPACE.user ? this.signer(running, options.publisherKey) : running.context.endpoint.signer
    const [keyId, publisher] = [keyIdOf(body.space, body.key), idFromBytes(signer.publicKey)]
    let signed: string[] = []

    return running.publisher.write({
      signer,
      kind: unique ? 'unique' : 'value',
      keyId,
      body,
      before: unsigned == null || !unique || wipe ? undefined : async () => { signed = (await running.fetcher.inventory({ keyId, publisher }, signal)).digests },
      alongside: unsigned == null ? undefined : async () => unsigned.put(body.key, body.value, { ttl, unique, publisher, signed, wipe, signal })
    }, options)
  }

  private async getEntries (key: Uint8Array, options: ReadOptions): Promise<Entry[]> {
    const unsigned = options.publisher == null ? this.unsigned : undefined
    const [{ values, failure, askedNobody }, extra] = await Promise.all([this.running.fetcher.get(keyIdOf(SPACE.user, key), options), unsigned?.get(key, { signal: options.signal })])
    const entries = this.toEntries(values, unsignedBeside(values, extra?.values ?? [], options))

    // among v0 nodes alone there is nobody to ask for signed values
    if (failure != null && !(askedNobody === true && extra?.answered === true)) {
      throw Object.assign(failure, { entries })
    }

    return entries
  }

  private signer ({ context: { endpoint } }: KademliaRuntime, key = this.#publisherKey): Signer {
    if (key == null) {
      return endpoint.signer
    }

    const signer = this.#signers.get(key) ?? endpoint.crypto.signer(seedOf(key, 'publisherKey'))
    this.#signers.set(key, signer)

    return signer
  }

  private toEntries (signed: ValueRecord[], unsigned: Unsigned): Entry[] {
    return [...signed.map(record => this.toEntry(record)), ...unsigned.map(({ value, expires }) => ({ value: new Uint8Array(value), version: 0, expires }))]
  }

  private toEntry ({ body, publisher, version, expires }: ValueRecord): Required<Entry> {
    return { value: new Uint8Array(body.value), publisher: this.publishers.obtain(publisher, () => toPeerId(publisher)), version, expires }
  }

  private toHeldRecord (record: ValueRecord): HeldRecord {
    return { key: new Uint8Array(record.body.key), ...this.toEntry(record), unique: record.kind === 'unique' }
  }

  private providerValue (): Uint8Array {
    const announced = optionalComponent(this.#components, 'addressManager')?.getAddresses() ?? []
    const verdicts = FAMILIES.flatMap(family => optionalNatOf(this.#components)?.verdict(family) ?? [])

    return encodeAddresses(announced.map(address => address.decapsulateCode(CODE_P2P)), verdicts.flatMap(({ outside, observations }) => outside ?? observations.map(({ observed }) => observed)).at(0))
  }

  private spaces (): Spaces {
    return {
      put: async (space, key, value, options) => {
        await this.putBody(this.checkBody(space, key, value), { ...options, unique: true })
      },
      get: async (space, key, { signal }) => {
        const { values, failure } = await this.running.fetcher.get(keyIdOf(space, checkKey(key)), checkGet({ signal }, this.settings))

        return { found: values.map(({ publisher, body }) => ({ publisher, value: new Uint8Array(body.value) })), failure }
      },
      stopKeeping: async (space, key) => {
        const { republisher, context } = this.running

        await republisher.kept.forget({ keyId: keyIdOf(space, key), publisher: context.endpoint.id })
      }
    }
  }
}
