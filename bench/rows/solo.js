// Work for which no peer has a like
import { kernelLab, labObstacle } from '../harness/networks.js'
import { sum } from '../harness/statistics.js'
import { MB } from '../harness/subject.js'
import { throughput } from './streams.js'

const LOADS = ['lookup', 'get']

export async function startNode (trial, column, init, host) {
  const agent = trial.spawn('node', host)

  return Object.assign(agent, { contact: await agent.call('start', column, agent.ip, init) })
}

export const relay = {
  name: 'relay',
  title: 'One stream through a relay between two NATs',
  columns: ['uncapped', 'direct', 'default'],
  once: ['default'],
  solo: true,
  repeats: 3,
  measures: { throughput: { unit: 'MB/s', higher: true } },
  headlines: [{ measure: 'throughput', to: 'direct', title: 'One stream through an uncapped relay' }],
  targets: [{ measure: 'throughput', to: 'direct', atLeast: 0.5 }],
  obstacle: labObstacle,

  async run (trial, column) {
    const lab = await kernelLab(trial)
    const natProxy = column === 'default' ? {} : { clientBytesPerSecond: 2 ** 30 }

    // the same hosts and routers in each column; only how the NATs choose ports decides the path
    const [kind, path] = column === 'direct' ? ['port-restricted', 'direct'] : ['symmetric', 'relayed']
    const first = await startNode(trial, 'ours', { natProxy }, lab.addHost())
    const start = async nat => startNode(trial, 'ours', { natProxy, bootstrap: first.contact.addresses }, lab.addHost({ nat }))
    const second = await start('public')
    const [sender, receiver] = await Promise.all([start(kind), start(kind)])
    const duration = 2000

    await receiver.call('receive')
    const rate = await throughput(trial, { sender, receiver, first, second, address: receiver.contact.id }, { warmUp: 1500, duration })
    const relayed = sum(await Promise.all([first, second].map(async proxy => (await proxy.call('stats')).relayed.bytes)))
    const mostlyRelayed = relayed >= rate * MB * duration / 2000

    if (await sender.call('pathTo', receiver.contact.id) !== path || mostlyRelayed !== (path === 'relayed')) {
      throw new Error(`the stream was not ${path}`)
    }

    return { throughput: rate }
  }
}

export const webPort = {
  name: 'web-port',
  title: 'One libp2p stream through a proxy\'s web port',
  columns: ['web-port', 'udp-relay'],
  solo: true,
  repeats: 3,
  measures: { upload: { unit: 'MB/s', higher: true }, download: { unit: 'MB/s', higher: true } },
  targets: ['upload', 'download'].map(measure => ({ measure, to: 'udp-relay', atLeast: 0.5 })),
  obstacle: labObstacle,

  async run (trial, column) {
    const lab = await kernelLab(trial)
    const carrier = column === 'web-port' ? 'wss' : 'udp'

    async function measure (direction) {
      const proxy = await startNode(trial, 'ours', { natProxy: { clientBytesPerSecond: 2 ** 30 }, web: { listen: ['0.0.0.0:443'], webrtc: false } }, lab.addHost())
      const hosts = [lab.addHost({ nat: 'symmetric' }), lab.addHost({ nat: 'symmetric' })]
      hosts[0].nat.cable.blockUdp(carrier !== 'udp')

      const [client, peer] = await Promise.all(hosts.map(async host => startNode(trial, 'ours', { bootstrap: proxy.contact.addresses }, host)))
      const [sender, receiver] = direction === 'upload' ? [client, peer] : [peer, client]
      const agents = { sender, receiver, proxy }

      await receiver.call('receive')
      const rate = await throughput(trial, { ...agents, address: receiver.contact.id }, { warmUp: 1500, duration: 3000 })

      if (await client.call('pathTo', peer.contact.id) !== 'relayed' || await client.call('carrierTo', peer.contact.id) !== carrier) {
        throw new Error(`the stream was not relayed over ${carrier}`)
      }

      await Promise.all(Object.values(agents).map(async agent => agent.kill()))

      return rate
    }

    return { upload: await measure('upload'), download: await measure('download') }
  }
}

export const requests = {
  name: 'requests',
  title: 'Requests that one node serves',
  columns: ['ours', 'portable'],
  repeats: 1,
  measures: Object.fromEntries(LOADS.flatMap(type => [[type, { unit: 'a second', higher: true }], [`server CPU for a ${type}`, { unit: 'µs' }]])),

  async run (trial, column) {
    const server = await startNode(trial, column)
    const client = await startNode(trial, column, { bootstrap: server.contact.addresses, udpEndpoint: { serve: false } })
    const load = { peer: server.contact.id, prefix: 'key', records: 1000, parallel: 64 }
    const result = {}

    await client.call('putRecords', load.prefix, load.records)

    for (const type of LOADS) {
      await client.call('load', type, load, 500)
      await trial.timed({ [`${type}-server`]: server, [`${type}-client`]: client }, async () => {
        const before = await server.call('stats')

        await client.call('load', type, load, trial.quick ? 500 : 1500)
        const after = await server.call('stats')
        const served = after.served.handled - before.served.handled

        result[type] = 1000 * served / (after.now - before.now)
        result[`server CPU for a ${type}`] = 1000 * (after.cpu - before.cpu) / served
      })
    }

    return result
  }
}

export const operations = {
  name: 'operations',
  title: 'Small operations',
  columns: ['ours', 'portable'],
  repeats: 1,
  measures: Object.fromEntries(['sign', 'verify', 'seal and open 1,200 bytes', 'table insert', 'closest 10', 'header round trip'].map(name => [name, { unit: 'µs' }])),

  async run (trial, column) {
    const agent = trial.spawn('operations')

    return trial.timed({ agent }, async () => agent.call('measure', column, trial.quick ? 100 : 300))
  }
}
