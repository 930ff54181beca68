/**
 * A plain, synchronous event between services. Unlike an `EventTarget` it
 * allocates nothing to fire, and users cannot reach it.
 */
export class Hook<Args extends unknown[] = []> {
  private listeners: Array<(...args: Args) => void> = []

  /**
   * Listens until `signal` aborts or the returned function is called
   */
  on (listener: (...args: Args) => void, signal?: AbortSignal): () => void {
    const off = (): void => {
      this.listeners = this.listeners.filter(other => other !== listener)
      signal?.removeEventListener('abort', off)
    }

    if (signal?.aborted !== true) {
      this.listeners = [...this.listeners, listener]
      signal?.addEventListener('abort', off)
    }

    return off
  }

  emit (...args: Args): void {
    for (const listener of this.listeners) {
      listener(...args)
    }
  }
}

/**
 * A hook as its listeners see it
 */
export type Subscribable<Args extends unknown[] = []> = Pick<Hook<Args>, 'on'>
