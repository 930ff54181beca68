import { asError, forEachLimited, invalid } from '../base/index.ts'

export function checkList (given: unknown, name: string): unknown[] {
  // a string and bytes can be iterated too, but the caller meant one key
  if (typeof given !== 'object' || given === null || !(Symbol.iterator in given) || given instanceof Uint8Array) {
    throw invalid(name, 'an array or another iterable', given)
  }

  return [...given as Iterable<unknown>]
}

/**
 * Runs every call, `width` at a time, whatever becomes of the others. Only `signals` cut it short.
 */
export async function runMany<T> (calls: Array<() => Promise<T>>, width: number, signals: Array<AbortSignal | undefined>): Promise<T[]> {
  const results = new Array<PromiseSettledResult<T>>(calls.length)

  await forEachLimited(calls.entries(), width, async ([index, call]) => {
    [results[index]] = await Promise.allSettled([call()])

    if (results[index].status === 'rejected') {
      signals.forEach(signal => signal?.throwIfAborted())
    }
  })

  const errors = results.flatMap(result => result.status === 'rejected' ? [asError(result.reason)] : [])

  if (errors.length > 0) {
    throw Object.assign(new AggregateError(errors, `${errors.length} of ${calls.length} calls failed, the first with: ${errors[0].message}`), { results })
  }

  return results.flatMap(result => result.status === 'fulfilled' ? [result.value] : [])
}
