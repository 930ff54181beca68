export const RULES = {
  authentic: 'every value returned was put under that key by that publisher, and comes once',
  unexpired: 'no value is returned later than its lifetime and the clocks allow',
  'get-fresh': 'a get shows a value that a prompt holder among the ten closest has',
  'get-not-stale': 'a get hides a value that a prompt holder among the ten closest knows to be replaced',
  'get-whole': 'a get that resolves shows a value that all holders have, however bad the links',
  'get-calm': 'in a calm network a get reflects every acknowledged write of which a copy survives',
  'get-offline': 'a get rejects while the link is cut, unless the node is a network of its own',
  'true-error': 'a call rejects only with a documented error, and never a false ValueTooLargeError',
  available: 'in a calm network a call succeeds, or a write says busy',
  'slow-link': 'a call succeeds when nothing is wrong but a round trip of up to 4 s',
  'back-after-change': 'a node can be called 5 s after it has moved or woken',
  'delete-found': 'a delete counts the values that a get would have shown',
  'kept-after-own-fault': 'a kept value is readable 30 s after a fault that its publisher can see',
  'kept-calm': 'a kept value is readable in a calm network',
  'kept-warning': 'renewals that fail give one warning, and a backlog',
  'watch-steady': 'a watch never repeats a state or ends by itself, and in a calm network drops only what has expired or been replaced',
  'topic-bounded': 'a member of a topic has at most 16 peers, all of which have joined it',
  'stream-intact': 'a stream gives the bytes sent, and all of them or an error',
  'no-hang': 'every call ends',
  'no-crash': 'nothing throws unhandled, and every node starts and stops',
  online: 'after recovery every node is online',
  callable: 'after recovery every node can be called by its ID',
  'one-network': 'after recovery every node reads what one has just put',
  'watch-converges': 'after recovery every watch has what a get gives',
  'watch-prompt': 'after recovery every watch shows a put and a delete within a second',
  'topic-connected': 'after recovery the members of a topic are one graph, with nobody else in it',
  'full-strength': 'after recovery a put reaches ten servers, or all that there are',
  'back-to-size': 'after recovery no work is left in progress, and tables fit the network'
}

export type Rule = keyof typeof RULES

export interface Violation {
  rule: Rule
  at: number
  message: string
}

/**
 * Counts how often each rule applied, so that one which never does is seen, and keeps what broke
 */
export class Verdicts {
  readonly applied = new Map<Rule, number>()
  readonly violations: Violation[] = []
  private readonly now: () => number

  constructor (now: () => number) {
    this.now = now
  }

  check (rule: Rule, holds: boolean, explain: () => string): void {
    this.applied.set(rule, (this.applied.get(rule) ?? 0) + 1)

    if (!holds) {
      this.violations.push({ rule, at: this.now(), message: explain() })
    }
  }
}
