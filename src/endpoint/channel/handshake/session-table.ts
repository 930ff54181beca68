import type { Session } from './session.ts'
import type { Random } from '../../../base/index.ts'

/**
 * Finds a session by the index that its packets carry
 */
export class SessionTable {
  private readonly random: Random
  private readonly sessions = new Map<number, Session | undefined>()

  constructor (random: Random) {
    this.random = random
  }

  /**
   * An unused index, ours until it is freed. It is random, so that only the path can aim packets at it.
   */
  reserve (): number {
    let index: number

    do {
      // 30 bits stay a small integer in V8, which keeps the look-up cheap
      index = this.random.uint32() >>> 2
    } while (this.sessions.has(index))

    this.sessions.set(index, undefined)

    return index
  }

  add (session: Session): void {
    this.sessions.set(session.localIndex, session)
  }

  get (index: number): Session | undefined {
    return this.sessions.get(index)
  }

  free (index: number): void {
    this.sessions.delete(index)
  }
}
