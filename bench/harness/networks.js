// Where the processes of a trial run. No namespace has a link to the machine's own.
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { Cable } from '../../test/lab/harness/cable.ts'
import { Namespace } from '../../test/lab/harness/namespace.ts'
import { obstacle } from '../../test/lab/harness/preflight.ts'
import { compile, compilerObstacle } from './compiler.js'

const ENDS = ['198.18.0.1', '198.18.1.1']
const noLab = obstacle()

export const labObstacle = () => noLab

export function delayObstacle () {
  if (noLab != null) {
    return noLab
  }

  if (!existsSync('/dev/net/tun')) {
    return 'it needs /dev/net/tun'
  }

  return compilerObstacle()
}

export const smallBuffersObstacle = () => noLab ?? compilerObstacle()

export const segmentationObstacle = () => noLab ?? (spawnSync('ethtool', ['--version']).status === 0 ? undefined : 'it needs ethtool')

export function congestionControlObstacle (names) {
  const available = readFileSync('/proc/sys/net/ipv4/tcp_available_congestion_control', 'ascii').split(/\s/)
  const missing = names.find(name => !available.includes(name))

  return missing == null ? undefined : `it needs TCP's ${missing}; try "modprobe tcp_${missing}"`
}

function addNamespace (trial) {
  const namespace = new Namespace()

  trial.defer(() => namespace.destroy())

  return namespace
}

async function startDelayLine (namespace, { delay, loss = 0 }, devices) {
  await namespace.spawn([compile('delay-line'), String(delay), String(loss), ...devices]).stdout.line(/ready/)
}

export function loopback (trial) {
  return { namespace: noLab == null ? addNamespace(trial) : undefined, ip: '127.0.0.1' }
}

// The same host, where a process gets no larger socket buffers than Linux usually grants
export const withSmallBuffers = host => ({ ...host, env: { LD_PRELOAD: compile('small-buffers', ['-shared', '-fPIC']) } })

// Two hosts on a veth pair with an MTU of 1,500. Unless `segmented`, it passes a batch of packets on whole, as no wire can.
export function ethernet (trial, { segmented = false } = {}) {
  const hosts = ENDS.map(ip => ({ namespace: addNamespace(trial), ip }))
  const { port } = new Cable(hosts[0].namespace, hosts[1].namespace, { mtu: 1500 })

  hosts[0].namespace.ip(`address add ${ENDS[0]}/23 dev eth0`)
  hosts[1].namespace.ip(`address add ${ENDS[1]}/23 dev ${port}`)

  if (segmented) {
    ['eth0', port].forEach((device, i) => hosts[i].namespace.exec(['ethtool', '-K', device, 'tx-udp-segmentation', 'off', 'tso', 'off', 'gro', 'on']))
  }

  return hosts
}

// Two hosts with a delay line between them. The route sets TCP's congestion control.
export async function longPath (trial, { congestionControl, ...line }) {
  const middle = addNamespace(trial)

  await startDelayLine(middle, line, ['tun0', 'tun1'])

  return ENDS.map((ip, i) => {
    const namespace = addNamespace(trial)

    middle.ip(`link set tun${i} netns ${namespace.name}`)
    namespace.ip(
      `link set tun${i} up mtu 1500 txqueuelen 10000`,
      `address add ${ip}/32 dev tun${i}`,
      `route add ${ENDS[1 - i]} dev tun${i} ${congestionControl == null ? '' : `congctl ${congestionControl}`}`
    )

    return { namespace, ip }
  })
}

// One host that owns all of 198.18.0.0/16, yet whose packets to those addresses go out through a delay line and back
export async function wideArea (trial, line) {
  const namespace = addNamespace(trial)

  await startDelayLine(namespace, line, ['tun0'])
  namespace.sysctl({ 'ipv4/conf/tun0/accept_local': 1, 'ipv4/conf/tun0/rp_filter': 0, 'ipv4/conf/all/rp_filter': 0 })
  namespace.ip(
    'link set tun0 up mtu 1500 txqueuelen 10000',
    'address add 198.19.0.1/32 dev tun0',
    'route add local 198.18.0.0/16 dev lo',
    'route add 198.18.0.0/16 dev tun0 table 100',
    'rule add preference 1 iif lo lookup 100',
    'rule add preference 2 lookup local',
    'rule delete preference 0'
  )

  return { namespace, ip: ENDS[0], ipOf: index => `198.18.${index}.1` }
}

export async function kernelLab (trial) {
  const { Lab } = await import('../../test/lab/harness/index.ts')
  const lab = new Lab()

  trial.defer(() => lab.close())

  return lab
}

// Two hosts behind cone NATs, and one that owns all of 198.19.0.0/16. Between any two public addresses, packets cross a delay line.
export async function wideAreaWithNats (trial, line) {
  const lab = await kernelLab(trial)
  const { namespace, ip } = lab.addHost()
  const natted = [lab.addHost({ nat: 'port-restricted' }), lab.addHost({ nat: 'port-restricted' })]

  await startDelayLine(lab.core, line, ['tun0'])
  lab.core.sysctl({ 'ipv4/conf/tun0/rp_filter': 0, 'ipv4/conf/all/rp_filter': 0 })
  lab.core.ip(
    'link set tun0 up mtu 1500 txqueuelen 10000',
    `route add 198.19.0.0/16 via ${ip}`,
    'route add default dev tun0 table 100',
    'rule add preference 1 iif tun0 lookup main',
    'rule add preference 2 iif lo lookup main',
    'rule add preference 3 lookup 100'
  )
  namespace.sysctl({ 'ipv4/conf/eth0/accept_local': 1, 'ipv4/conf/eth0/rp_filter': 0, 'ipv4/conf/all/rp_filter': 0 })
  namespace.ip(
    'route add local 198.19.0.0/16 dev lo',
    `route add 198.19.0.0/16 via ${ip.replace(/\d+$/, '1')} table 100`,
    'rule add preference 1 iif lo lookup 100',
    'rule add preference 2 lookup local',
    'rule delete preference 0'
  )

  return { natted, servers: { namespace, ip, ipOf: index => `198.19.${index}.1` } }
}

// What plain UDP finds on the path: the round trips in ms, and the percentage lost each way
export async function probePath (trial, from, to, count) {
  const [prober, echo] = [from, to].map(host => trial.spawn('probe', host))
  const result = await prober.call('probe', from.ip, await echo.call('echo', to.ip), count)

  await Promise.all([prober.kill(), echo.kill()])

  return result
}
