import { createHash } from 'node:crypto'
import type { Entry } from '../../../src/index.ts'
import type { PutPlan } from '../draw/workload.ts'
import type { Disk } from '../world/disk.ts'
import type { Life, Member } from '../world/member.ts'

/**
 * Bytes that name their number, so that any that come back can be traced
 */
export function bytesOf (number: number, size: number): Buffer {
  const bytes = createHash('shake128', { outputLength: size }).update(String(number)).digest()
  bytes.writeUInt32BE(number)

  return bytes
}

/**
 * One call of put or delete
 */
export class Write {
  readonly number: number
  readonly key: string
  readonly member: Member
  readonly publisher: string
  readonly disk: Disk

  /**
   * Both are unset for a delete
   */
  readonly put?: PutPlan
  readonly value?: Buffer
  readonly began: number

  /**
   * The disks on which it was stored, and the latest expiry on each
   */
  readonly copies = new Map<Disk, number>()

  /**
   * Set once the call has resolved
   */
  acknowledged?: { at: number, replicas: number }

  /**
   * Whether it may be signed by a clock that was set back, and so with a lower version than an earlier write
   */
  backdated: boolean

  /**
   * The earlier writes that the holders must have shown it, which it is signed above whatever the clock says
   */
  shown: Write[] = []

  constructor (number: number, key: string, member: Member, life: Life, began: number, put?: PutPlan) {
    this.number = number
    this.key = key
    this.member = member
    this.publisher = life.peer
    this.disk = member.disk
    this.put = put
    this.value = put == null ? undefined : bytesOf(number, put.size)
    this.began = began
    this.backdated = member.date <= member.setBackFrom
  }

  get replaces (): boolean {
    return this.put?.unique ?? true
  }

  isAcknowledgedBefore (time: number): boolean {
    return this.acknowledged != null && this.acknowledged.at < time
  }

  /**
   * Whether its version is certainly above that of another write by its publisher
   */
  outranks (other: Write): boolean {
    return this.number > other.number && (!this.backdated || this.shown.includes(other))
  }

  /**
   * Whether a member stored this value, has its disk still, and never saw the date at which it expires
   */
  isStoredOn (member: Member): boolean {
    return (this.copies.get(member.disk) ?? 0) > Math.max(member.date, member.setBackFrom)
  }

  toString (): string {
    const what = this.put == null ? 'delete' : `${this.put.keep ? 'kept ' : ''}${this.put.unique ? 'unique ' : ''}put of ${this.put.size} bytes for ${this.put.ttl / 1000} s`

    return `write ${this.number} (${what} by ${this.member} at ${(this.began / 1000).toFixed(1)} s)`
  }
}

/**
 * Every write that was ever called, and who stored it
 */
export class History {
  readonly writes: Write[] = []
  private readonly byKey = new Map<string, Write[]>()

  add (key: string, member: Member, life: Life, now: number, put?: PutPlan): Write {
    const write = new Write(this.writes.length, key, member, life, now, put)

    this.writes.push(write)
    this.byKey.set(key, [...this.under(key), write])

    return write
  }

  under (key: string): Write[] {
    return this.byKey.get(key) ?? []
  }

  /**
   * The other writes by the same publisher under the same key
   */
  siblings (write: Write): Write[] {
    return this.under(write.key).filter(other => other !== write && other.publisher === write.publisher)
  }

  /**
   * The writes that may have replaced this one. One that failed may have reached some holders, so it counts.
   */
  rivals (write: Write): Write[] {
    return this.siblings(write).filter(other => other.replaces && !write.outranks(other))
  }

  /**
   * The put of exactly these bytes, under this key and by this publisher
   */
  identify (key: string, { value, publisher }: Entry): Write | undefined {
    const write = value.length < 4 ? undefined : this.writes[Buffer.from(value.subarray(0, 4)).readUInt32BE()]

    return write?.key === key && write.publisher === publisher?.toString() && write.value?.equals(value) === true ? write : undefined
  }

  /**
   * Whether its publisher must still be renewing it
   */
  isKept (write: Write): boolean {
    return write.put?.keep === true && write.acknowledged != null && write.member.disk === write.disk && this.rivals(write).length === 0
  }

  watch (member: Member, { kademlia }: Life): void {
    const { disk } = member

    kademlia.addEventListener('stored', ({ detail }) => {
      const write = this.identify(Buffer.from(detail.key).toString(), detail)
      write?.copies.set(disk, Math.max(detail.expires, write.copies.get(disk) ?? 0))
    })
  }
}
