import type { SentRequest } from './outgoing.ts'

const MAX_EXPIRED = 1024
const MEMORY = 10_000

/**
 * The requests that were given up lately. Their answers are too late for the caller, but
 * they are all that can show a round trip to have grown longer than we wait (RFC 8085, 3.1.1).
 */
export class ExpiredRequests {
  /**
   * By the key in the nonce, oldest first
   */
  private readonly requests = new Map<number, { sent: SentRequest, at: number }>()

  add (key: number, sent: SentRequest, now: number): void {
    for (const [oldest, { at }] of this.requests) {
      if (this.requests.size < MAX_EXPIRED && now - at < MEMORY) {
        break
      }

      this.requests.delete(oldest)
    }

    this.requests.set(key, { sent, at: now })
  }

  get (key: number, now: number): SentRequest | undefined {
    const request = this.requests.get(key)

    return request != null && now - request.at < MEMORY ? request.sent : undefined
  }

  delete (key: number): void {
    this.requests.delete(key)
  }
}
