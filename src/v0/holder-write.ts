import { equals } from '../base/index.ts'
import type { ValueStore } from '../wire/index.ts'

const ATTEMPTS = 3

/**
 * - `hidden`: the value was sent, but an earlier one shows in its place
 * - `spared`: the holder shows a value that may be another's, so nothing was wiped there
 * - `undeleted`: the value still shows after each delete
 */
export type HolderOutcome = 'confirmed' | 'hidden' | 'spared' | 'failed' | 'undeleted'

/**
 * One v0 node. A Store has no reply, and all that it tells of a key is the first value.
 */
export interface V0Holder {
  send(store: ValueStore): Promise<void>
  firstValue(): Promise<Uint8Array | undefined>
}

/**
 * The Rust node lets a delete or a unique store wipe a key, whoever's values it has. So each is sent only after a look at the first of them.
 */
export type MayWipe = (first: Uint8Array) => boolean

function deletionOf (store: ValueStore): ValueStore {
  return { ...store, value: new Uint8Array(0), unique: false, ttl: 0 }
}

async function add (holder: V0Holder, store: ValueStore): Promise<HolderOutcome> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    await holder.send(store)

    const first = await holder.firstValue()

    if (first != null) {
      return equals(first, store.value) ? 'confirmed' : 'hidden'
    }
  }

  return 'failed'
}

async function replace (holder: V0Holder, store: ValueStore, mayWipe: MayWipe): Promise<HolderOutcome> {
  let first = await holder.firstValue()

  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    if (first != null && !mayWipe(first)) {
      const outcome = await add(holder, { ...store, unique: false })

      return outcome === 'hidden' ? 'spared' : outcome
    }

    // a unique value yields only to the node ID that stored it, and ours may have changed since
    if (first != null && attempt > 0) {
      await holder.send(deletionOf(store))
    }

    await holder.send(store)
    first = await holder.firstValue()

    if (first != null && equals(first, store.value)) {
      return 'confirmed'
    }
  }

  return first == null ? 'failed' : 'hidden'
}

async function remove (holder: V0Holder, store: ValueStore, mayWipe: MayWipe): Promise<HolderOutcome> {
  for (let attempt = 0; ; attempt++) {
    const first = await holder.firstValue()

    if (first == null) {
      return 'confirmed'
    }

    if (!mayWipe(first)) {
      return 'spared'
    }

    if (attempt === ATTEMPTS) {
      return 'undeleted'
    }

    await holder.send(store)
  }
}

/**
 * Carries out a store, a unique store or a delete at one v0 node, and reads back what came of it
 */
export async function writeAt (holder: V0Holder, store: ValueStore, mayWipe: MayWipe): Promise<HolderOutcome> {
  if (store.ttl === 0) {
    return remove(holder, store, mayWipe)
  }

  return store.unique ? replace(holder, store, mayWipe) : add(holder, store)
}
