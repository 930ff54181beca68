import { CapacityError } from '../base/errors.ts'
import { majority } from './closest.ts'
import { ClockSkewError, NoPeersError, StoreFailedError } from './errors.ts'
import { MAX_SKEW } from './record.ts'
import type { StoreOutcome } from './client/client.ts'

const REASONS: Record<StoreOutcome['status'], string> = {
  stored: 'stored it',
  superseded: 'had a later record by this publisher',
  expired: 'found it expired already',
  'post-dated': 'found it dated in the future',
  'too-long-lived': 'refused so long a lifetime',
  'too-large': 'refused so large a value',
  full: 'had no room left for this publisher or address',
  busy: 'had too many writes waiting',
  'not-serving': 'no longer held records',
  invalid: 'could not verify it',
  'write-failed': 'could not write to disk',
  silent: 'did not answer',
  congested: 'could not be asked, with so many of our requests waiting',
  'no-stream': 'could not be reached by RDP, which so large a value needs'
}

/**
 * Names the cause when too few nodes stored a record
 */
export function explainFailure (replicas: number, minReplicas: number, failures: StoreOutcome[]): Error {
  if (replicas === 0 && failures.length === 0) {
    return new NoPeersError('no peers to store on: this node knows no serving node that answers; check the bootstrap addresses, or pass minReplicas: 0 to store locally')
  }

  const skews = failures.map(({ skew }) => skew ?? 0).filter(skew => Math.abs(skew) > MAX_SKEW).sort((a, b) => a - b)

  if (skews.length >= majority(failures.length)) {
    return new ClockSkewError(skews[skews.length >> 1], MAX_SKEW)
  }

  const counts = new Map<StoreOutcome['status'], number>()
  failures.forEach(({ status }) => counts.set(status, (counts.get(status) ?? 0) + 1))
  const causes = [...counts].map(([status, count]) => `${count} ${REASONS[status]}`).join(', ')
  const message = `${replicas} of the ${Math.max(1, minReplicas)} nodes needed stored the record: ${causes === '' ? 'no more are known' : causes}`

  return counts.get('congested') === failures.length ? new CapacityError(message) : new StoreFailedError(message, replicas, Object.fromEntries(counts))
}
