import { Tally } from '../../base/index.ts'
import type { Held } from './held.ts'

/**
 * How much of some room each address and each publisher takes up.
 *
 * Free room is anybody's. Once it runs out, the heaviest user gives way, so no
 * quota has to guess how many users there are. Publisher keys cost nothing to
 * make and addresses can be borrowed, so a record's load is the sum of both.
 */
export class FairShare {
  private readonly bytesPerRecord: number
  private readonly byOrigin = new Tally<string>()
  private readonly byPublisher = new Tally<string>()

  /**
   * `bytesPerRecord` is how many bytes weigh as much as one more record
   */
  constructor (bytesPerRecord: number) {
    this.bytesPerRecord = bytesPerRecord
  }

  add (held: Held): void {
    this.charge(held, this.weight(held))
  }

  remove (held: Held): void {
    this.charge(held, -this.weight(held))
  }

  /**
   * The candidate that should give way to `incoming`, if any should
   */
  victim (candidates: Held[], incoming: Held, now: number): Held | undefined {
    const weight = this.weight(incoming)
    let victim: Held | undefined
    let heaviest = this.load(incoming, 2 * weight)

    for (const held of candidates) {
      // a publisher's own spent tombstones must not lock it out for a week
      if (held.shadows <= now && (held.until <= now || held.cached || (held.kind === 'tombstone' && held.publisher === incoming.publisher))) {
        return held
      }

      const shared = Number(held.origin === incoming.origin) + Number(held.publisher === incoming.publisher)
      const load = this.load(held, shared * weight)

      if (load > heaviest || (load === heaviest && victim != null && held.since > victim.since)) {
        victim = held
        heaviest = load
      }
    }

    return victim
  }

  private weight ({ length }: Held): number {
    return 1 + Math.floor(length / this.bytesPerRecord)
  }

  private load ({ origin, publisher }: Held, extra: number): number {
    return this.byOrigin.get(origin) + this.byPublisher.get(publisher) + extra
  }

  private charge ({ origin, publisher }: Held, weight: number): void {
    this.byOrigin.add(origin, weight)
    this.byPublisher.add(publisher, weight)
  }
}
