import { raceSignal } from 'race-signal'
import { asError } from './errors.ts'
import type { Clock, Timer } from './clock.ts'

/**
 * Waits for `promise`, but for no longer than `timeout`: the result is then `undefined`. Any of `signals` ends the wait.
 */
export async function within<T> (clock: Clock, timeout: number, promise: Promise<T>, ...signals: Array<AbortSignal | undefined>): Promise<T | undefined> {
  let timer: Timer | undefined

  try {
    return await signals.reduce((work, signal) => raceSignal(work, signal), new Promise<T | undefined>((resolve, reject) => {
      timer = clock.after(timeout, () => { resolve(undefined) })
      promise.then(resolve, reject)
    }))
  } finally {
    timer?.cancel()
  }
}

export async function sleep (clock: Clock, delay: number, ...signals: Array<AbortSignal | undefined>): Promise<void> {
  await within(clock, delay, new Promise<never>(() => {}), ...signals)
}

/**
 * Does `work` for each item, `width` at a time. After a failure it starts no more, and rejects.
 */
export async function forEachLimited<T> (items: Iterable<T>, width: number, work: (item: T) => Promise<void>): Promise<void> {
  // leaving a loop over a generator ends it for the other lanes too
  const shared = (function * () { yield * items })()

  await Promise.all(Array.from({ length: width }, async () => {
    for (const item of shared) {
      await work(item)
    }
  }))
}

/**
 * The reason for aborting work whose result is not wanted any more. There is one, since making an error costs a stack trace.
 */
export const UNWANTED = new Error('no longer needed')

/**
 * Waits for all of `work`, and gives the reasons of those that rejected
 */
export async function failuresOf (work: Array<Promise<unknown>>): Promise<Error[]> {
  return (await Promise.allSettled(work)).flatMap(result => result.status === 'rejected' ? [asError(result.reason)] : [])
}
