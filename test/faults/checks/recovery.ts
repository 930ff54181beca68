import { HOUR, MINUTE, SECOND } from '../draw/chance.ts'
import { REPLICAS } from '../model/conditions.ts'
import { checkedGet, checkedWrite } from './records.ts'
import { checkedDial, shareFamily } from './streams.ts'
import type { Meeting } from './topics.ts'
import type { Watcher } from './watches.ts'
import type { Simulation } from '../simulation.ts'
import type { Life, Member } from '../world/member.ts'

/**
 * The gauges that are 0 in a node with nothing to do
 */
const WORK = {
  endpoint: ['handshakes', 'requests', 'searches'],
  routing: ['lookups', 'pings'],
  dtun: ['calls'],
  rdp: ['streams', 'halfOpen'],
  topics: ['joined', 'links'],
  records: ['calls', 'writes', 'repairs', 'transfers', 'backlog', 'watched', 'polled', 'watchers', 'watchLeases']
}

const RESTORED = 3 * MINUTE

type Running = Array<[Member, Life]>

/**
 * One after another, or an office would meet the servers' limit on requests from one address
 */
async function spaced<T> (simulation: Simulation, items: T[], act: (item: T) => Promise<unknown>): Promise<void> {
  const { now } = simulation

  await Promise.all(items.map(async (item, index) => {
    await simulation.until(now + index * SECOND / 4)
    await act(item)
  }))
}

async function checkOneNetwork (simulation: Simulation, running: Running): Promise<void> {
  const { chance, verdicts, members } = simulation
  const [writer, life] = chance.pick(running.filter(([member]) => members.some(other => other !== member && other.isPublic)))
  const write = await checkedWrite(simulation, writer, life, 'afterwards', { size: 100, ttl: HOUR, unique: false, keep: false })

  await spaced(simulation, running, async ([reader, life]) => {
    const shown = await checkedGet(simulation, reader, life, write.key)

    verdicts.check('one-network', shown.includes(write), () => `${reader} does not see ${write}`)
  })
}

/**
 * One at a time, since they may share a key
 */
async function checkWatchers ({ chance, members }: Simulation, running: Running, watchers: Watcher[]): Promise<void> {
  for (const watcher of watchers) {
    await watcher.checkAndEnd(chance.pick(running.filter(([member]) => members.some(other => other !== member && other.isPublic)))[0])
  }
}

async function checkStrength (simulation: Simulation, running: Running): Promise<void> {
  const { chance, verdicts, members } = simulation

  await spaced(simulation, chance.sample(running, 3), async ([writer, life]) => {
    const servers = members.filter(member => member.isPublic && shareFamily(member, writer))

    if (servers.some(member => member !== writer)) {
      const write = await checkedWrite(simulation, writer, life, `strength ${writer.index}`, { size: 100, ttl: HOUR, unique: false, keep: false })

      const reachesWithin = async (time: number, count: number): Promise<void> => {
        await simulation.until(write.began + time)
        verdicts.check('full-strength', write.copies.size >= Math.min(REPLICAS, count), () => `${write} reached ${write.copies.size} holders, with ${count} servers`)
      }
      const inFirstFamily = servers.filter(({ plan }) => plan.families.includes(writer.plan.families[0])).length

      await reachesWithin(10 * SECOND, inFirstFamily)

      // a writer may not know of a server that has only its second family, but the holders do
      await (servers.length > inFirstFamily ? reachesWithin(RESTORED, servers.length) : undefined)
    }
  })
}

async function checkSizes (simulation: Simulation, running: Running): Promise<void> {
  const { verdicts, history, members } = simulation
  const busy = running.map(() => Object.entries(WORK).flatMap(([group, names]) => names.map(name => [group, name])))

  // upkeep comes and goes, so a gauge need only touch 0
  for (let samples = 0; samples < 20 && busy.some(gauges => gauges.length > 0); samples++) {
    await simulation.until(simulation.now + 7 * SECOND)
    running.forEach(([, life], index) => {
      const stats = life.udpEndpoint.getStats()
      busy[index] = busy[index].filter(([group, name]) => stats[group]?.[name] > 0)
    })
  }

  running.forEach(([member, life], index) => {
    const { records, dtun, proxy, contacts } = life.udpEndpoint.getStats()
    const mayKeep = history.writes.filter(write => write.disk === member.disk && write.put?.keep === true && !history.siblings(write).some(other => other.replaces && other.acknowledged != null && other.outranks(write)))
    const servers = members.filter(other => other !== member && other.isPublic && shareFamily(member, other)).length
    const sizes: Array<[string, number, number, number]> = [
      ['records.kept', records.kept, mayKeep.filter(write => history.isKept(write)).length, mayKeep.length],
      ['dtun.held', dtun.held, 0, members.reduce((sum, { plan }) => sum + plan.families.length, 0)],
      ['proxy.clients', proxy.clients, 0, members.length - 1],
      ['live contacts', contacts.total - contacts.stale, Math.min(servers, member.isPublic ? REPLICAS : 1), simulation.identities.size - 1]
    ]

    verdicts.check('back-to-size', busy[index].length === 0, () => `${member} never has 0 for ${busy[index].map(gauge => gauge.join('.')).join(', ')}`)
    sizes.forEach(([name, size, least, most]) => { verdicts.check('back-to-size', size >= least && size <= most, () => `${member} has ${size} for ${name}, not ${least} to ${most}`) })
  })
}

/**
 * All that must hold once the network has had its time to recover
 */
export async function checkRecovery (simulation: Simulation, watchers: Watcher[], meeting: Meeting): Promise<void> {
  const { members, verdicts, history, chance } = simulation
  const running = members.flatMap<Running[number]>(member => member.life == null ? [] : [[member, member.life]])

  for (const [member, { nodeManager: { status } }] of running) {
    verdicts.check('online', status === 'online', () => `${member} is ${status}`)
  }

  await Promise.all([
    spaced(simulation, [...new Set(history.writes.map(({ key }) => key))], async key => checkedGet(simulation, ...chance.pick(running), key)),
    spaced(simulation, members, async callee => checkedDial(simulation, ...chance.pick(running.filter(([member]) => member !== callee && shareFamily(member, callee))), callee))
  ])
  await meeting.checkAndEnd()
  await checkWatchers(simulation, running, watchers)
  await checkOneNetwork(simulation, running)
  await checkStrength(simulation, running)
  await simulation.until(simulation.now + MINUTE)
  await checkSizes(simulation, running)
}
