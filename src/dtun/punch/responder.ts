import { equals } from '../../base/index.ts'
import { DtunRequestBy, familyOf, mayIntroduce } from '../../wire/index.ts'
import { Answers, Calls } from '../statements.ts'
import { canPunch, endsOf, ownAlternate } from './ends.ts'
import { Punch } from './punch.ts'
import type { PunchEnds } from './ends.ts'
import type { PunchComponents } from './punch.ts'
import type { Timer } from '../../base/index.ts'
import type { MessageSource } from '../../endpoint/internal.ts'
import type { NatFindings } from '../../nat/internal.ts'
import type { Address, NodeId, PunchSignal, Statement } from '../../wire/index.ts'

const MAX_CALLS = 128
const CALL_LIFETIME = 15_000

/**
 * The caller may still be proving the route that we have both found
 */
const LINGER = 2_000

const STEP_NAMES = { open: 'call: opening our NAT', fire: 'probe: sending probes', scatter: 'birthday: it will guess our ports', guess: 'birthday: we are to guess its ports' }

export interface PunchResponderComponents extends PunchComponents {
  nat: NatFindings
}

interface AnsweredCall {
  readonly punch: Punch
  readonly token: Uint8Array
  readonly challenge: Uint8Array
  readonly host: string

  /**
   * Each step is taken once, however often it is asked for
   */
  readonly steps: Map<PunchSignal['step'], Promise<boolean>>
  timer: Timer
}

/**
 * Our side of a punch that another node asks for. It sends at full TTL only toward
 * an IP that the caller has signed as its own and our rendezvous has seen it at.
 */
export class PunchResponder {
  private readonly components: PunchResponderComponents
  private readonly calls = new Map<NodeId, AnsweredCall>()

  constructor (components: PunchResponderComponents, isOurRendezvous: (id: NodeId) => boolean) {
    const { rpc, channels, confinement, signal } = components.endpoint
    this.components = components

    rpc.handle(DtunRequestBy, async ({ caller, observed, signal }, from) => ({
      signal: isOurRendezvous(from.id) && !confinement.active ? await this.answer(caller, observed, signal, from) : undefined
    }))

    channels.onPath.on(({ peer, path }) => {
      if (path.kind === 'udp') {
        this.succeeded(peer)
      }
    }, signal)

    signal.addEventListener('abort', () => {
      [...this.calls.keys()].forEach(caller => { this.end(caller) })
    })
  }

  get count (): number {
    return this.calls.size
  }

  private async answer (caller: NodeId, observed: Address, statement: Statement, rendezvous: MessageSource): Promise<Statement | undefined> {
    const { endpoint, nat, log } = this.components
    const ours = rendezvous.channel?.observed
    const signal = Calls.open(endpoint, caller, endpoint.id, statement)

    if (ours == null || signal?.outside.host !== observed.host || !mayIntroduce(rendezvous.address, observed) || endpoint.bans.has(caller)) {
      log('turned down a call from %p: it is banned, or the call is not its own from %a', caller, observed)

      return undefined
    }

    const call = signal.step === 'open' ? this.begin(caller, signal.token, endsOf(ours, observed, signal)) : this.calls.get(caller)

    // only the first step can be an old one replayed, and its packets die on the way
    if (call == null || call.host !== observed.host || !equals(call.token, signal.token) || (signal.step !== 'open' && !equals(call.challenge, signal.challenge))) {
      return undefined
    }

    log('punch from %p at %a, step %s', caller, observed, STEP_NAMES[signal.step])

    const step = call.steps.get(signal.step) ?? this.take(signal, call.punch)
    call.steps.set(signal.step, step)

    return Answers.sign(endpoint, caller, {
      step: signal.step,
      agreed: await step,
      token: call.token,
      challenge: call.challenge,
      symmetric: nat.verdict(familyOf(observed.host))?.state === 'symmetric',
      outside: ours,
      lan: call.punch.ourLan,
      alternate: ownAlternate(this.components, ours)
    })
  }

  private begin (caller: NodeId, token: Uint8Array, ends: PunchEnds): AnsweredCall | undefined {
    const { endpoint, budget, counters } = this.components
    const current = this.calls.get(caller)
    const reachable = canPunch(endpoint, ends)

    if (current != null && equals(current.token, token)) {
      return current
    }

    if (!reachable || (current == null && this.calls.size >= MAX_CALLS) || !budget.takeCall(ends.theirs)) {
      this.components.log('turned down a call from %p at %a: %s', caller, ends.theirs, reachable ? 'there are too many calls' : 'no socket of ours can reach it')

      return undefined
    }

    this.end(caller)
    counters.answers++

    const call = {
      punch: new Punch(this.components, token, ends),
      token: token.slice(),
      challenge: endpoint.udp.probes.newToken(),
      host: ends.theirs.host,
      steps: new Map(),
      timer: endpoint.clock.after(CALL_LIFETIME, () => {
        this.components.log('punch from %p timed out with no direct path; the caller\'s log tells why', caller)
        this.end(caller)
      })
    }

    this.calls.set(caller, call)

    return call
  }

  private async take ({ step, lan }: PunchSignal, punch: Punch): Promise<boolean> {
    if (step === 'open') {
      punch.open()
    } else if (step === 'fire') {
      punch.learnLan(lan)
      void punch.sendProbes('callee')
    } else if (!punch.mayGuess) {
      return false
    } else if (step === 'guess') {
      void punch.probeRandomPorts()
    } else {
      return punch.openBirthdaySockets()
    }

    return true
  }

  private succeeded (caller: NodeId): void {
    const call = this.calls.get(caller)

    if (call != null) {
      call.punch.stopProbing()
      call.timer.cancel()
      call.timer = this.components.endpoint.clock.after(LINGER, () => { this.end(caller) })
    }
  }

  private end (caller: NodeId): void {
    const call = this.calls.get(caller)
    this.calls.delete(caller)
    call?.timer.cancel()
    call?.punch.end()
  }
}
