import { Alarm, backOff, jitter, shuffled } from '../base/index.ts'
import { HostError } from '../endpoint/index.ts'
import { compareScopes, familyOf, formatAddress, scopeOf } from '../wire/index.ts'
import { OutsidePortSurvey } from './outside-port/survey.ts'
import { Survey } from './survey.ts'
import { judge } from './verdict.ts'
import type { SurveyComponents } from './survey.ts'
import type { Verdict } from './verdict.ts'
import type { Hook } from '../base/index.ts'
import type { Endpoint, Log, MessageSource } from '../endpoint/internal.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { Address, Contact, Family, Scope } from '../wire/index.ts'

const HELPERS = 3
const CANDIDATES = 16
const MAX_DOUBTS = 16

/**
 * The pause after a survey doubles from `first`, so that nobody can keep us surveying
 */
const PAUSE = { first: 50, max: 10_000 }
const RECHECK = { provisional: 5 * 60_000, settled: 30 * 60_000 }

const ADMITS = { nothing: 'no probe got in', some: 'packets get in, perhaps only from hosts that we sent to', 'known-ips': 'only hosts that we sent to get in', anyone: 'strangers get in' }

export interface NatWatcherComponents {
  endpoint: Endpoint
  routing: Routing
  log: Log
  onOutsidePortTest: Hook<[target: Partial<Address>, open: boolean]>
  onVerdict(): void
}

function widest (contacts: Contact[]): Scope {
  return contacts.map(({ address }) => scopeOf(address.host)).reduce((a, b) => compareScopes(a, b) >= 0 ? a : b, 'unusable')
}

/**
 * Keeps the verdict on one address family up to date
 */
export class NatWatcher {
  verdict = judge({ scope: 'unusable', observations: [], translated: false, admits: 'nothing' })
  private readonly components: NatWatcherComponents
  private readonly signal: AbortSignal
  private readonly family: Family
  private readonly alarm: Alarm

  /**
   * A node that has just answered, and may not be in the table
   */
  private introducer?: Contact
  private running?: Promise<void>
  private firstLook?: PromiseWithResolvers<void>

  /**
   * Doubts that came up during a survey, which it may yet answer
   */
  private doubts: Array<() => boolean> = []
  private outsidePortShut = false

  /**
   * The router's mapping has changed under the survey that is running
   */
  private overtaken = false
  private surveysInRow = 0
  private endedAt = -Infinity

  constructor (components: NatWatcherComponents, family: Family) {
    const { endpoint } = this.components = components
    this.signal = endpoint.signal
    this.family = family
    this.alarm = new Alarm(endpoint.clock, () => { void this.survey() }, this.signal)
  }

  /**
   * We now know nodes further out than those who gave the verdict, so it speaks only for our LAN or host
   */
  get outgrown (): boolean {
    return this.verdict.scope !== 'global' && compareScopes(widest(this.components.routing.closest(this.components.endpoint.id, CANDIDATES, this.family)), this.verdict.scope) > 0
  }

  /**
   * Resolves as soon as it is clear whether we serve from the start
   */
  async assess (helper: Contact): Promise<void> {
    const { promise } = this.firstLook ??= Promise.withResolvers()
    this.introducer = helper
    void this.survey()
    await promise
  }

  /**
   * Runs a survey now, or joins the one under way. It never rejects.
   */
  async survey (): Promise<void> {
    this.running ??= this.runSurvey().finally(() => { this.surveyEnded() })
    await this.running
  }

  /**
   * Tries to firm up a provisional verdict
   */
  async settle (): Promise<void> {
    if (this.verdict.provisional) {
      await this.survey()
    }
  }

  /**
   * Surveys again soon, if `applies` says that the verdict is out of date
   */
  doubt (applies = (): boolean => true): void {
    if (!applies()) {
      return
    }

    if (this.running == null) {
      this.alarm.advance(this.endedAt + backOff(PAUSE, this.surveysInRow))
    } else {
      this.doubts = [...this.doubts.slice(1 - MAX_DOUBTS), applies]
    }
  }

  /**
   * A new contact may be the observer that we lack
   */
  met ({ host }: Address): void {
    this.doubt(() => {
      const { provisional, scope, observations } = this.verdict
      const wider = compareScopes(scopeOf(host), scope)

      return wider > 0 || (wider === 0 && provisional && !observations.some(({ observer }) => observer.host === host))
    })
  }

  /**
   * The table has filled, perhaps after an outage in which we moved
   */
  joined (): void {
    const at = this.components.endpoint.clock.now()

    this.doubt(() => this.verdict.provisional || (this.running == null && at - this.endedAt > PAUSE.max))
  }

  remapped (): void {
    this.overtaken = true
    this.doubt()
  }

  seenAt ({ host }: Address): void {
    this.doubt(() => {
      const { scope, observations } = this.verdict

      return compareScopes(scopeOf(host), scope) >= 0 && observations.length > 0 && !observations.some(({ observed }) => observed.host === host)
    })
  }

  /**
   * A first node has nobody to ask, but a stranger's request has shown the same as a probe would
   */
  reachedBy ({ address, verified, arrivedBy, route }: MessageSource): void {
    const { endpoint: { udp }, onOutsidePortTest } = this.components

    if (verified || arrivedBy !== 'udp') {
      return
    }

    this.reachedFrom(address)

    if (this.verdict.observations.length === 0 && this.family === 4 && route?.outbound === false && udp.outsidePort != null && !udp.local.isNeighbour(address.host)) {
      onOutsidePortTest.emit({ port: udp.outsidePort }, true)
    }
  }

  reachedFrom ({ host }: Address): void {
    const { state, scope, observations } = this.verdict

    if ((observations.length === 0 || state === 'global') && compareScopes(scopeOf(host), scope) > 0) {
      this.adopt({ state: 'global', provisional: true, scope: scopeOf(host), observations: [], translated: false, admits: 'some' })
    }
  }

  private candidates (): Contact[] {
    const { id, random } = this.components.endpoint
    const known = shuffled(random, this.components.routing.closest(id, CANDIDATES, this.family))

    return this.introducer == null ? known : [this.introducer, ...known.filter(({ id }) => id !== this.introducer?.id)]
  }

  /**
   * Observers on different IPs come first. Two on one IP can still expose a symmetric NAT.
   */
  private helpers (scope: Scope): Contact[] {
    const candidates = this.candidates().filter(({ address }) => familyOf(address.host) === this.family && scopeOf(address.host) === scope)
    const firstOnIp = candidates.filter(({ address }, index) => candidates.findIndex(other => other.address.host === address.host) === index)

    return [...new Set([...firstOnIp, ...candidates])].slice(0, HELPERS)
  }

  private async runSurvey (): Promise<void> {
    const scope = widest(this.candidates())

    // the nodes that we cannot reach would look like a NAT that keeps them out
    if (this.components.endpoint.confinement.active) {
      return
    }

    // a LAN neighbour cannot tell what the internet sees, even while it is all that we have
    if (this.verdict.observations.length > 0 && this.verdict.translated && compareScopes(scope, this.verdict.scope) < 0) {
      return
    }

    const { endpoint, log } = this.components
    const components: SurveyComponents = { endpoint, log, scope, standing: this.verdict, helpers: () => this.helpers(scope), onProgress: verdict => { this.progress(verdict) } }
    const port = endpoint.udp.outsidePort
    const isPublished = port != null && this.candidates().some(({ address }) => scopeOf(address.host) === scope && endpoint.udp.routeTo(address)?.outbound === true)
    const survey = isPublished ? new OutsidePortSurvey(components, port) : new Survey(components)
    this.overtaken = false

    const verdict = await survey.run().catch((error: unknown) => { log('a survey of IPv%d failed: %e', this.family, error) })

    if (verdict != null && verdict.state !== 'unknown' && !(this.overtaken && verdict.state !== 'global')) {
      this.adopt(verdict)

      if (isPublished && !this.signal.aborted) {
        this.noteOutsidePort({ host: verdict.observations[0].observed.host, port }, verdict.state === 'global')
      }
    }
  }

  private noteOutsidePort (target: Address, open: boolean): void {
    const { endpoint, onOutsidePortTest } = this.components

    if (!open && !this.outsidePortShut && endpoint.udp.namedPort != null) {
      endpoint.warn(new HostError(`no probe sent to ${formatAddress(target)} reached this node, so it does not serve; check that UDP port ${target.port} is published or forwarded to the port that it listens on`))
    }

    this.outsidePortShut = !open
    onOutsidePortTest.emit(target, open)
  }

  private progress (verdict: Verdict): void {
    const open = verdict.state === 'global' && !verdict.translated

    // what has arrived stands, but a standing verdict gives way only to a finished survey
    if ((open || verdict.state === 'symmetric') && this.verdict.observations.length === 0) {
      this.adopt(verdict)
    }

    if (open || verdict.translated) {
      this.firstLook?.resolve()
    }
  }

  private surveyEnded (): void {
    const { clock, random } = this.components.endpoint
    const now = clock.now()
    this.surveysInRow = now - this.endedAt > 2 * PAUSE.max ? 0 : this.surveysInRow + 1
    this.endedAt = now
    this.running = this.introducer = undefined
    this.firstLook?.resolve()
    this.firstLook = undefined

    const recheck = jitter(random, RECHECK[this.verdict.provisional ? 'provisional' : 'settled'])
    this.alarm.set(now + (this.doubts.splice(0).some(applies => applies()) ? backOff(PAUSE, this.surveysInRow) : recheck))
  }

  private adopt (verdict: Verdict): void {
    if (!this.signal.aborted) {
      this.verdict = verdict
      this.components.log('the verdict on IPv%d is %s%s (outside address: %a): it rests on %d observers of %s scope, the address is %s, and %s', this.family, verdict.state, verdict.provisional ? ', for now' : '', verdict.outside, verdict.observations.length, verdict.scope, verdict.translated ? 'translated' : 'our own', ADMITS[verdict.admits])
      this.components.onVerdict()
    }
  }
}
