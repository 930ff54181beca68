import { StreamStateError } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import type { AbortOptions, MessageStream } from '@libp2p/interface'

/**
 * Waits until a stream takes more data. The stock `onDrain` keeps its promise
 * after the first drain, so a writer that relies on it never waits again.
 */
export async function drained (stream: MessageStream, options?: AbortOptions): Promise<void> {
  // a drain event only means that the stream will try again, and it may fill up at once
  while (stream.writableNeedsDrain) {
    if (stream.status !== 'open' && stream.status !== 'closing') {
      throw new StreamStateError(`Cannot write to a stream that is ${stream.status}`)
    }

    const { promise, resolve, reject } = Promise.withResolvers<void>()
    const onEvent = (event: Event & { error?: Error }): void => {
      if (event.error == null) {
        resolve()
      } else {
        reject(event.error)
      }
    }

    stream.addEventListener('drain', onEvent)
    stream.addEventListener('close', onEvent)

    try {
      await raceSignal(promise, options?.signal)
    } finally {
      stream.removeEventListener('drain', onEvent)
      stream.removeEventListener('close', onEvent)
    }
  }
}
