import type { LinkFindings } from './link.ts'

const SLOW_ROUND_TRIP = 500
const MAX_ROUND_TRIP = 4_000

function natTimeoutAdvice ({ natTimeout }: LinkFindings): string | false {
  if (natTimeout == null || 'failure' in natTimeout) {
    return natTimeout != null && `The NAT's time-out could not be measured: ${natTimeout.failure}.`
  }

  const { outlasted, forgotten } = natTimeout

  return forgotten == null
    ? `The NAT keeps a silent mapping for at least ${outlasted / 1000} s. A node that runs for longer finds out how much more, and spaces its keep-alives to fit.`
    : `The NAT forgets a silent mapping within ${forgotten / 1000} s, so keep-alives must be frequent and cost some MB a day${outlasted === 0 ? '; under 10 s, even they do not keep this node reachable' : ''}. If the router is yours, raise its UDP time-out to 2 minutes or more.`
}

/**
 * Each gives its advice if it applies, to a node that has joined
 */
export const LINK_CHECKS: Array<(link: LinkFindings) => string | false> = [
  ({ rtt = 0 }) => rtt > SLOW_ROUND_TRIP &&
    `The link is slow: a round trip takes ${rtt} ms. The node waits longer to match, for round trips up to ${MAX_ROUND_TRIP / 1000} s, so give your own calls longer time-outs too. If this is no satellite link, look for a large upload or download that fills the router's queue.`,

  ({ changes }) => changes > 0 &&
    'The host\'s addresses changed, or it slept, during this test. A node follows that by itself, but this report may mix two networks: run it again.',

  ({ noHandshakes }) => noHandshakes &&
    'Requests are answered, but no handshake has finished, so there can be no streams. A firewall that inspects UDP may be dropping them: try another network.',

  natTimeoutAdvice
]
