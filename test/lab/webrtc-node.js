// A node with a web port, whose counters the test can read
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { closeSync, openSync, readdirSync } from 'node:fs'
import { connect } from 'node:net'
import { createNode } from '../../src/index.ts'
import { toFrame } from '../../src/platform/webrtc/framing.ts'
import { stunRequest } from '../../src/platform/webrtc/stun.ts'
import { ICE_PREFIX } from '../../src/platform/webrtc-sdp.ts'

let node

export async function start (web) {
  node = await createNode({ listen: ['0.0.0.0:4000'], web: { listen: ['0.0.0.0:443'], ...web } })

  return node.services.udpEndpoint.getWebAddresses().map(String)
}

export const stats = () => node.services.udpEndpoint.getStats()

const descriptors = () => readdirSync('/proc/self/fd').length

async function knock (...more) {
  const credential = ICE_PREFIX + randomBytes(11).toString('hex')
  const socket = connect(443, '127.0.0.1').on('error', () => {})
  socket.write(Buffer.concat([stunRequest(Buffer.alloc(12), `${credential}:ufrg`, credential), ...more].map(toFrame)))

  await new Promise(resolve => socket.resume().on('close', resolve))
}

// Returns how many descriptors are left open by clients that are refused as soon as they are let in
export async function cutShort () {
  const stale = Uint8Array.of(23)
  await knock(stale)
  const before = descriptors()

  for (let i = 0; i < 5; i++) {
    await knock(stale)
  }

  return descriptors() - before
}

export async function knockWithFewDescriptors (spare) {
  const taken = []
  execFileSync('prlimit', ['--pid', String(process.pid), '--nofile=256'])

  try {
    for (;;) {
      taken.push(openSync('/dev/null'))
    }
  } catch {
    taken.splice(0, spare).forEach(fd => closeSync(fd))
  }

  await knock()
  taken.forEach(fd => closeSync(fd))
}
