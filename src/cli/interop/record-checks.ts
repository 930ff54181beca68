import { SPACE, fromWire, keyIdOf, signRecord, versionAt } from '../../kademlia/internal.ts'
import { FindRecords, Offer, ReadRecords, ReadUnsigned, Store, StoreIfNear } from '../../wire/index.ts'
import { demand, skip } from './outcome.ts'
import { checkContacts } from './v0-checks.ts'
import type { Check, CheckContext } from './context.ts'
import type { SignedRecord } from '../../kademlia/internal.ts'
import type { FindReply, StoreStatus, WireRecord } from '../../wire/index.ts'

const LIFETIME = 60_000

/**
 * What a correct node may say to a good record
 */
const EXCUSES: StoreStatus[] = ['not-serving', 'full', 'busy', 'too-long-lived']
const SKEWED: StoreStatus[] = ['expired', 'post-dated']

export async function newRecord (context: CheckContext): Promise<SignedRecord> {
  const now = context.setting.platform.clock.date()
  const body = { space: SPACE.user, key: context.newKey(), value: context.randomBytes(64) }

  return signRecord((await context.extended()).signer, { kind: 'value', keyId: keyIdOf(body.space, body.key), version: versionAt(now), expires: now + LIFETIME }, body)
}

export function includes (records: WireRecord[], { id }: SignedRecord): boolean {
  return records.some(record => record.body != null && fromWire(record).id === id)
}

/**
 * In a signed envelope, which is not fresh: in a channel a forged record would be an offence
 */
async function store (context: CheckContext, record: SignedRecord): Promise<StoreStatus> {
  return (await (await context.extended()).ask(Store, { mode: 'put', grace: 0, record })).status
}

async function stored (context: CheckContext): Promise<SignedRecord> {
  const record = await newRecord(context)
  const status = await store(context, record)
  demand(status === 'stored', `a good record got the status "${status}"`)

  return record
}

async function find (context: CheckContext, { keyId }: SignedRecord): Promise<FindReply> {
  return (await context.extended()).ask(FindRecords, { keyId, publisher: undefined, family: context.family })
}

export const RECORD_CHECKS: Check[] = [{
  name: 'record-store',
  claim: 'a signed record is stored and acknowledged',
  async run (context) {
    const status = await store(context, await newRecord(context))

    if (EXCUSES.includes(status)) {
      return skip(`the peer takes no record now: ${status}`)
    }

    demand(status === 'stored', `a good record got the status "${status}"${SKEWED.includes(status) ? '; is either clock wrong?' : ''}`)
  }
}, {
  name: 'record-forged',
  claim: 'a record whose value was changed is refused',
  needs: 'record-store',
  async run (context) {
    const record = await newRecord(context)
    record.body?.value.reverse()

    const status = await store(context, record)
    demand(status === 'invalid', `it got the status "${status}"`)
  }
}, {
  name: 'record-find',
  claim: 'FindRecords returns the record, and contacts',
  needs: 'record-store',
  async run (context) {
    const record = await stored(context)
    const { records, closest } = await find(context, record)

    demand(includes(records, record), 'the record is not in the reply')
    checkContacts(context, closest)
  }
}, {
  name: 'record-read',
  claim: 'ReadRecords pages through the records of a key',
  needs: 'record-store',
  async run (context) {
    const [speaker, record] = [await context.extended(), await stored(context)]
    const page = async (after?: string): Promise<WireRecord[]> => (await speaker.ask(ReadRecords, { keyId: record.keyId, publisher: undefined, after })).records

    demand(includes(await page(), record), 'the record is not on the first page')
    demand(!includes(await page(record.id), record), 'the record is on the page after itself')
  }
}, {
  name: 'record-offer',
  claim: 'an Offer learns which records the peer lacks',
  needs: 'record-store',
  async run (context) {
    const wanted = await (await context.extended()).ask(Offer, [(await stored(context)).id, (await newRecord(context)).id])

    demand(wanted.join() === '1', `of a record that it has and one that it lacks, it wants [${wanted.join()}]`)
  }
}, {
  name: 'record-delete',
  claim: 'a tombstone removes the value, and a replay does not restore it',
  needs: 'record-find',
  async run (context) {
    const record = await stored(context)
    const status = await store(context, signRecord((await context.extended()).signer, { kind: 'tombstone', keyId: record.keyId, version: record.version + 1, expires: record.expires }))

    demand(status === 'stored', `the tombstone got the status "${status}"`)
    await store(context, record)
    demand(!includes((await find(context, record)).records, record), 'the value is still there')
  }
}, {
  name: 'record-store-if-near',
  claim: 'StoreIfNear gets contacts, and stores or declines',
  needs: 'record-find',
  async run (context) {
    const record = await newRecord(context)
    const { verdict, closest } = await (await context.extended()).ask(StoreIfNear, { family: context.family, record })

    checkContacts(context, closest)
    demand(verdict == null ? closest.contacts.length > 0 : includes((await find(context, record)).records, record), 'it neither holds the record nor names closer nodes')
  }
}, {
  name: 'read-unsigned',
  claim: 'ReadUnsigned for an absent key gets an empty list',
  async run (context) {
    const { length } = await (await context.extended()).ask(ReadUnsigned, { keyId: keyIdOf(SPACE.user, context.newKey()), offset: 0 })

    demand(length === 0, 'it has values for a key that nobody stored')
  }
}]
