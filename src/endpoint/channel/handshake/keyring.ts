import type { SessionTable } from './session-table.ts'
import type { Session } from './session.ts'

/**
 * Both ends may shake hands at once, and on more than one route
 */
const MAX_SESSIONS = 4
const REKEY_AFTER = 10 * 60_000
const REKEY_AFTER_PACKETS = 2 ** 30
const REKEY_RETRY = 15_000

/**
 * Keys this old are forgotten, whatever has become of the handshakes that should have replaced them
 */
const MAX_AGE = 20 * 60_000

/**
 * The responder waits this much longer, so that only one end rekeys. It exceeds the longest keep-alive interval, or one packet could set off both.
 */
const RESPONDER_PATIENCE = 4 * 60_000

/**
 * How long replaced keys still open packets that were under way
 */
const GRACE = 60_000

/**
 * A channel's sessions. It receives on all of them, and sends on the newest that the peer is known to have.
 */
export class Keyring {
  sending: Session
  private readonly table: SessionTable

  /**
   * Each with its end, oldest first
   */
  private readonly sessions: Array<{ session: Session, expiresAt: number }> = []
  private unconfirmed?: Session
  private changedAt = 0
  private rekeyAt = 0
  private rekeyTriedAt = -Infinity

  constructor (table: SessionTable, first: Session) {
    this.table = table
    this.sending = first
  }

  get nextExpiry (): number {
    return this.sessions[0]?.expiresAt ?? Infinity
  }

  use (session: Session, initiator: boolean, now: number): void {
    this.keep(session, now)
    this.sending = session
    this.rekeyAt = now + REKEY_AFTER + (initiator ? 0 : RESPONDER_PATIENCE)
  }

  /**
   * For a rekey: a flood may push our handshake out of the responder's memory,
   * so working keys are not given up before the new ones have been answered
   */
  useOnceConfirmed (session: Session, now: number): void {
    this.keep(session, now)
    this.unconfirmed = session
  }

  heardOn (session: Session, now: number): void {
    if (session === this.unconfirmed) {
      this.unconfirmed = undefined
      this.use(session, true, now)
    }
  }

  /**
   * True when it is time for a new handshake, and again only after that has had its chance
   */
  claimRekey (now: number): boolean {
    if ((now < this.rekeyAt && this.sending.counter < REKEY_AFTER_PACKETS) || now - this.rekeyTriedAt < REKEY_RETRY) {
      return false
    }

    this.rekeyTriedAt = now

    return true
  }

  /**
   * Tells whether there are still keys to send on
   */
  prune (now: number): boolean {
    while (this.nextExpiry <= now) {
      this.forget(0)
    }

    if (now - this.changedAt >= GRACE) {
      // with two handshakes at once each end may send on its own, so the one before stays
      this.trim(2)
    }

    return this.has(this.sending)
  }

  clear (): void {
    for (const { session } of this.sessions.splice(0)) {
      this.table.free(session.localIndex)
    }
  }

  private keep (session: Session, now: number): void {
    this.changedAt = now

    if (!this.has(session)) {
      this.sessions.push({ session, expiresAt: now + MAX_AGE })
      this.trim(MAX_SESSIONS)
    }
  }

  private trim (count: number): void {
    while (this.sessions.length > count) {
      this.forget(this.sessions[0].session === this.sending ? 1 : 0)
    }
  }

  private has (wanted: Session): boolean {
    return this.sessions.some(({ session }) => session === wanted)
  }

  private forget (index: number): void {
    this.table.free(this.sessions.splice(index, 1)[0].session.localIndex)
  }
}
