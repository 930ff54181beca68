import type { AddressState } from '../../node-graph/internal.ts'

/**
 * This many requests unanswered in a row cast doubt on our own link
 */
const SILENCES = 3

/**
 * Tells dead contacts from a dead link of our own, with no I/O and no clock
 */
export class LinkWatch {
  repliedAt = -Infinity
  private readonly patience: number
  private silences = 0
  private failed: AddressState[] = []

  /**
   * `patience` is for how many ms nobody must have replied
   */
  constructor (patience: number) {
    this.patience = patience
  }

  /**
   * Returns the addresses that have begun to fail since the reply before this one
   */
  handleReply (now: number): AddressState[] {
    const { failed } = this

    this.repliedAt = now
    this.silences = 0
    this.failed = []

    return failed
  }

  /**
   * Tells whether the link is now in doubt
   */
  handleSilence (state: AddressState, now: number): boolean {
    if (state.failures === 1) {
      this.failed.push(state)
    }

    return ++this.silences >= SILENCES && now - this.repliedAt >= this.patience
  }
}
