import { raceSignal } from 'race-signal'
import { asError } from '../../base/index.ts'
import { createNode } from '../../node/create-node.ts'
import { JoinError, NobodyAskedError } from '../../node-manager/index.ts'
import { udpCheckRole } from '../../proxy/internal.ts'
import { isWebAddress, familyOf, parseAddress, scopeOf } from '../../wire/index.ts'
import { CARRIER_NAMES } from '../carrier.ts'
import { defineCommand } from '../command.ts'
import { advise } from '../doctor/advice.ts'
import { examineFastPath, fastPathRows } from '../doctor/fast-path.ts'
import { examineHost } from '../doctor/host.ts'
import { examineLink } from '../doctor/link.ts'
import { toggle } from '../flags.ts'
import { NODE_FLAGS } from '../node-flags.ts'
import { describeMapping, mappingFields } from '../port-mapping.ts'
import { checkJoined, hasBootstrap, hostAndPort, nodeInit, requireNetwork, withNode } from '../session.ts'
import { plural, table, wrap } from '../text.ts'
import type { NatReport } from '../../nat/interface.ts'
import type { TesserasNode } from '../../node/create-node.ts'
import type { Findings } from '../doctor/advice.ts'
import type { LinkFindings } from '../doctor/link.ts'
import type { NodeCall } from '../session.ts'
import type { PeerInfo } from '@libp2p/interface'

const NOTHING_KNOWN = { provisional: true, translated: false, observed: [], observers: 0 }

function problemOf (failure: Error, call: NodeCall, { udpEndpoint }: TesserasNode['services']): Findings['problem'] {
  const { sent, send_failed: failed } = udpEndpoint.getStats().packets

  if (failure instanceof NobodyAskedError) {
    return 'nobody-asked'
  }

  const { bootstrap = call.options.nodeManager?.bootstrap ?? [] } = call.flags

  if (failure instanceof JoinError && bootstrap.length > 0 && bootstrap.every(isWebAddress)) {
    return 'no-web-port'
  }

  if (failure instanceof JoinError) {
    return sent > 0 && failed >= sent ? 'unsendable' : 'silence'
  }

  return hasBootstrap(call) ? 'no-server' : 'no-bootstrap'
}

function reportFields ({ family, state, provisional, translated, observed, observers }: NatReport): object {
  return { family, nat: state, provisional, translated, observed: observed.map(String), observers }
}

function reportRows ({ family, state, provisional, observed, observers }: NatReport): string[][] {
  return [
    [`NAT (IPv${family})`, state === 'unknown' ? state : `${state}${provisional ? ', provisionally' : ''} (${plural(observers, 'observer')})`],
    ...observed.map((address, index) => [index === 0 ? '  seen at' : '', hostAndPort(address)])
  ]
}

function peerFields ({ id, multiaddrs: [address] }: PeerInfo): object {
  return { peerId: id.toString(), address: address.toString() }
}

function peerRows (heading: string, peers: PeerInfo[], none: string): string[][] {
  return peers.length === 0 ? [[heading, none]] : peers.map(({ multiaddrs: [address] }, index) => [index === 0 ? heading : '', hostAndPort(address)])
}

async function report ({ peerId, services }: TesserasNode, call: NodeCall, { failure, link }: { failure?: Error, link?: LinkFindings }): Promise<void> {
  const { natDetector, nodeGraph, dtun, natProxy } = services
  const { confined, carrier: toProxy, proxies, lastFailure } = natProxy.getStatus()
  const carrier = confined ? toProxy : 'udp'

  // what a confined node saw before it knew so is no verdict on the NAT
  const nat = confined ? 'unknown' : natDetector.state
  const reports = confined ? [] : natDetector.getReports()
  const { provisional, translated, observed, observers } = reports.at(0) ?? NOTHING_KNOWN
  const rendezvous = dtun.getRendezvous()
  const contacts = nodeGraph.count()
  const online = failure == null
  const host = examineHost({ services })
  const fastPath = examineFastPath({ services }, call.options.udpEndpoint?.fastPath)
  const portMapping = mappingFields({ services })

  const advice = advise({
    problem: failure == null ? undefined : problemOf(failure, call, services),
    confined,
    carrier,
    nat,
    provisional,
    translated,
    seenAt: observed.map(address => parseAddress(address).host).find(host => familyOf(host) === 4 && scopeOf(host) === 'global'),
    local: observed.length > 0 && observed.every(address => scopeOf(parseAddress(address).host) !== 'global'),
    observers,
    rendezvous: rendezvous.length,
    proxies: proxies.length,
    proxyFailure: lastFailure?.message,
    fixedPort: call.flags.listen != null,
    portMapping,
    host,
    link
  })

  await call.output.result({
    nat,
    provisional,
    observed: observed.map(String),
    observers,
    families: reports.map(reportFields),
    peerId: peerId.toString(),
    online,
    confined,
    carrier: online ? carrier : undefined,
    contacts,
    registrations: rendezvous.map(peerFields),
    proxies: proxies.map(peerFields),
    portMapping,
    host,
    fastPath,
    link,
    advice
  }, [
    ...table([
      ['Peer ID', peerId.toString()],
      ['Network', online ? `joined, ${plural(contacts, 'contact')}` : 'not joined'],
      ...online && carrier != null ? [['Carrier', `${CARRIER_NAMES[carrier]}${confined ? ', all through a proxy' : ''}`]] : [],
      ...link?.rtt == null ? [] : [['Round trip', `${link.rtt} ms`]],
      ...reports.flatMap(reportRows),
      ...portMapping == null ? [] : [['Port mapping', describeMapping(portMapping)]],
      ...portMapping?.routerAddress == null ? [] : [['  router is at', portMapping.routerAddress]],
      ...peerRows('Registered at', rendezvous, 'no node'),
      ...peerRows('Proxies', proxies, nat === 'global' ? 'none needed' : 'none'),
      ...fastPathRows(fastPath)
    ]),
    ...advice.flatMap(paragraph => ['', ...wrap(paragraph)])
  ])
}

export const command = defineCommand({
  operands: [],
  description: 'Joins the network and reports what it sees of this machine: whether UDP gets through, the kind of NAT, the outside addresses, where the node is registered and who relays for it, and what about the host or its link holds it back, with advice. Exits with 1 if it cannot join.',
  flags: { 'nat-timeout': toggle('Also measure how soon the NAT forgets a silent mapping, which takes 30 s'), ...NODE_FLAGS },
  examples: ['tesseras doctor --bootstrap 127.0.0.1:4000'],

  async run (call) {
    const { signal } = call

    await withNode(call, createNode(nodeInit(call, 'guest')), async node => {
      try {
        requireNetwork(call)
        await checkJoined(node, call)
      } catch (error) {
        signal.throwIfAborted()
        await report(node, call, { failure: asError(error) })
        throw error
      }

      await raceSignal(Promise.resolve(udpCheckRole.of(node.services)?.checked()), signal)

      if (!node.services.natProxy.getStatus().confined) {
        await node.services.natDetector.detect({ signal })
      }

      // the verdict decides whether the node wants proxies
      await node.services.dtun.ready({ signal })
      await report(node, call, { link: await examineLink(node, call.flags['nat-timeout'] && !node.services.natProxy.getStatus().confined, signal) })
    })
  }
})
