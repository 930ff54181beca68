import type { Clock, Timer } from './clock.ts'

/**
 * In ms. A turn of the event loop costs a few µs, so one in this time takes nothing from a caller's speed.
 */
const SLICE = 1

type AsyncCall = (...args: never[]) => Promise<unknown> | AsyncIterable<unknown>
type AsyncCallsOf<T> = { [Name in keyof T]: T[Name] extends AsyncCall ? Name : never }[keyof T]

/**
 * The time that calls may take between two turns of the event loop.
 * It goes by the clock and not by a count, so on virtual time, where calls take none, no call waits.
 */
export class TimeSlice {
  private readonly clock: Clock
  private current?: { endsAt: number, timer: Timer, turned?: PromiseWithResolvers<void> }

  constructor (clock: Clock) {
    this.clock = clock
  }

  /**
   * Notes the start of a call. What it returns is for the call's end, and gives
   * something to wait for if the slice is used up and there has been no turn meanwhile.
   */
  enter (): () => Promise<void> | undefined {
    const slice = this.current ??= { endsAt: this.clock.now() + SLICE, timer: this.clock.defer(() => { this.end() }) }

    return () => slice !== this.current || this.clock.now() < slice.endsAt ? undefined : (slice.turned ??= Promise.withResolvers()).promise
  }

  end (): void {
    this.current?.timer.cancel()
    this.current?.turned?.resolve()
    this.current = undefined
  }
}

async function * stepwise (source: AsyncIterable<unknown>, slice: TimeSlice): AsyncGenerator {
  let leave = slice.enter()

  try {
    for await (const item of source) {
      await leave()
      yield item
      leave = slice.enter()
    }
  } finally {
    await leave()
  }
}

/**
 * A promise that settles without I/O lets its caller go on ahead of every timer and packet, so a loop of such calls
 * would freeze the process. This makes the named methods hold back their outcome, good or bad, while the slice is used up.
 *
 * `sliceOf` is asked at each call, since a service may be built before the endpoint.
 */
export function shareEventLoop<Service extends object> (service: Service, names: Array<AsyncCallsOf<Service>>, sliceOf: () => TimeSlice): void {
  for (const name of names) {
    const call = (service[name] as AsyncCall).bind(service)
    const value: AsyncCall = (...args) => {
      const slice = sliceOf()
      const leave = slice.enter()
      const outcome = call(...args)

      return Symbol.asyncIterator in outcome ? stepwise(outcome, slice) : outcome.finally(leave)
    }

    Object.defineProperty(service, name, { value, writable: true, configurable: true })
  }
}
