import { distancesFrom } from '../../topics/graph.ts'
import { SECOND } from '../draw/chance.ts'
import type { MembershipPlan } from '../draw/workload.ts'
import type { Simulation } from '../simulation.ts'
import type { Life, Member } from '../world/member.ts'

const NAME = 'the topic'
const MAX_PEERS = 16
const JOIN_ERRORS = ['NoPeersError', 'IncompleteGetError', 'StoreFailedError', 'ClockSkewError', 'CapacityError', 'AbortError']

/**
 * The run's one topic. Its members join it anew after each restart, until their time to leave.
 */
export class Meeting {
  private readonly simulation: Simulation
  private readonly joined = new Set<Member>()
  private readonly everJoined = new Set<string>()
  private ended = false

  constructor (simulation: Simulation, plans: MembershipPlan[], crash: (err: unknown) => void) {
    this.simulation = simulation
    simulation.cluster.onStart.push((member, life) => {
      // a release may have no topics
      life.topicDiscovery?.addEventListener('warning', ({ detail }) => { simulation.log(`${member} warns: ${detail.message}`) })
      this.follow(member, life).catch(crash)
    })

    for (const { node, at, joins } of plans) {
      const member = simulation.members[node]

      simulation.until(at).then(async () => {
        this.joined[joins ? 'add' : 'delete'](member)
        await this.follow(member, member.life)
      }).catch(crash)
    }

    this.checkBounds().catch(crash)
  }

  /**
   * Checks that the members are one graph with nobody else in it, and has them leave
   */
  async checkAndEnd (): Promise<void> {
    const { verdicts, members } = this.simulation
    const running = [...this.joined].filter(({ life }) => life?.topicDiscovery != null)
    const graph = new Map(running.map(({ life }) => [life?.peer, this.peersOf(life)]))
    const reached = running.length === 0 ? new Map() : distancesFrom(graph, running[0].life?.peer)
    const nameOf = (peer: string): string => String(members.find(({ life }) => life?.peer === peer) ?? 'a node that is gone')

    for (const member of running) {
      const peers = this.peersOf(member.life)

      verdicts.check('topic-connected', reached.has(member.life?.peer), () => `${member} has no way to ${running[0]}; its peers are [${peers.map(nameOf).join(', ')}]`)
      verdicts.check('topic-connected', peers.every(peer => graph.has(peer)), () => `${member} still has ${peers.filter(peer => !graph.has(peer)).map(nameOf).join(', ')}`)
    }

    this.ended = true
    this.joined.clear()
    await Promise.all(running.map(async member => this.follow(member, member.life)))
  }

  private peersOf (life?: Life): string[] {
    return life?.topicDiscovery?.getPeers(NAME).map(String) ?? []
  }

  /**
   * Joins or leaves, as the plan has it by now
   */
  private async follow (member: Member, life?: Life): Promise<void> {
    const { simulation, simulation: { verdicts, conditions } } = this

    while (member.asleep) {
      await simulation.until(simulation.now + SECOND)
    }

    const call = this.joined.has(member) ? 'join' : 'leave'
    const began = simulation.now

    if (life?.topicDiscovery == null || member.life !== life || (call === 'leave' && !this.everJoined.has(life.peer))) {
      return
    }

    this.everJoined.add(life.peer)
    const { error } = await simulation.call(member, `the ${call} of ${member}`, async () => life.topicDiscovery[call](NAME))

    simulation.log(`the ${call} of ${member} ${error == null ? 'worked' : `failed with ${error}`}`)

    if (error != null && member.life === life) {
      verdicts.check('true-error', call === 'join' && JOIN_ERRORS.includes(error.name), () => `the ${call} of ${member} failed with ${error}`)
      verdicts.check('available', !conditions.isCalm(began) || !this.joined.has(member), () => `the ${call} of ${member} failed with ${error}`)
    }
  }

  private async checkBounds (): Promise<void> {
    const { simulation } = this

    while (!this.ended) {
      await simulation.until(simulation.now + 30 * SECOND)

      for (const member of this.joined) {
        const peers = this.peersOf(member.life)

        simulation.verdicts.check('topic-bounded', peers.length <= MAX_PEERS && peers.every(peer => this.everJoined.has(peer)), () => `${member} has the peers ${peers.join(', ')}`)
      }
    }
  }
}
