interface Subscription<Args extends unknown[]> {
  listener(...args: Args): void
  readonly signal?: AbortSignal
}

/**
 * A plain, synchronous event between services. Unlike an `EventTarget` it
 * allocates nothing to fire, and users cannot reach it.
 */
export class Hook<Args extends unknown[] = []> {
  private subscriptions: Array<Subscription<Args>> = []

  /**
   * Listens until `signal` aborts or the returned function is called
   */
  on (listener: (...args: Args) => void, signal?: AbortSignal): () => void {
    const subscription = { listener, signal }

    // a node has a hundred of these, and to listen for each one's abort would triple their memory
    this.subscriptions = this.subscriptions.filter(other => other.signal?.aborted !== true).concat(subscription)

    return () => { this.subscriptions = this.subscriptions.filter(other => other !== subscription) }
  }

  emit (...args: Args): void {
    for (const { listener, signal } of this.subscriptions) {
      if (signal?.aborted !== true) {
        listener(...args)
      }
    }
  }
}

/**
 * A hook as its listeners see it
 */
export type Subscribable<Args extends unknown[] = []> = Pick<Hook<Args>, 'on'>
