import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { NAT_KINDS } from '../../src/testing/index.ts'
import { Lab } from './harness/index.ts'

const SCRIPT = fileURLToPath(new URL('grid-node.js', import.meta.url))
const KINDS = [...NAT_KINDS, 'no-udp']

// long enough for a port guess that misses, and a second one
const PUNCH_LIMIT = 25_000

async function start (host, init): Promise<any> {
  const child = host.spawn([process.execPath, SCRIPT, JSON.stringify(init)])
  const { peerId } = JSON.parse(await child.stdout.line())

  return { child, peerId }
}

async function dial ({ child }, { peerId }, limit: number): Promise<any> {
  child.stdin.write(`${JSON.stringify({ peer: peerId, limit })}\n`)

  return JSON.parse(await child.stdout.line(new RegExp(peerId), 2 * PUNCH_LIMIT))
}

function draw (rows): string {
  const line = (cells): string => `| ${cells.join(' | ')} |\n`
  const cell = ({ path, firstByte, settled }): string => `${Math.round(firstByte)} ms, ${path === 'direct' ? `direct by ${Math.round(settled)} ms` : path}`

  return line(['caller \\ callee', ...KINDS]) + line(Array(KINDS.length + 1).fill('---')) + rows.map((row, i) => line([KINDS[i], ...row.map(cell)])).join('')
}

describe('the grid of NAT pairs', function () {
  this.timeout(300_000)
  const [callers, callees] = [[], []]
  let lab, bootstrap

  function addHost (kind): any {
    const host = lab.addHost({ nat: kind === 'no-udp' ? 'port-restricted' : kind })

    if (kind === 'no-udp') {
      host.nat.cable.blockUdp()
    }

    return host
  }

  before(async () => {
    lab = new Lab()

    const first = lab.addHost()
    const web = { listen: ['0.0.0.0:443'] }
    bootstrap = [`${first.ip}:4000`]
    await start(first, { web })

    for (let i = 0; i < 2; i++) {
      await start(lab.addHost(), { bootstrap, web })
    }

    for (const kind of KINDS) {
      const [caller, callee] = await Promise.all([start(addHost(kind), { bootstrap }), start(addHost(kind), { bootstrap })])
      callers.push(caller)
      callees.push(callee)
    }
  })

  after(() => { lab.close() })

  it('carries a libp2p stream, dialled by ID alone, between all 36', async () => {
    const rows = []

    for (const [i, caller] of callers.entries()) {
      const row = []

      for (const [j, callee] of callees.entries()) {
        const limit = KINDS[i] === 'symmetric' && KINDS[j] === 'symmetric' ? 2000 : PUNCH_LIMIT
        row.push(await dial(caller, callee, [KINDS[i], KINDS[j]].includes('no-udp') ? 0 : limit))
      }

      rows.push(row)
    }

    const pairs = rows.flat()
    expect(pairs.map(({ error, echoes }) => error ?? echoes)).to.deep.equal(Array(36).fill(['first', 'second']))
    process.stdout.write(`\nTime to the first echoed byte, and the path in the end:\n\n${draw(rows)}\n`)

    expect(rows.slice(0, -1).flatMap(row => row.slice(0, -1)).filter(({ path }) => path === 'direct').length).to.be.at.least(22)
    expect(rows.map(([{ carrier }]) => carrier)).to.deep.equal([...NAT_KINDS.map(() => 'udp'), 'wss'])
    expect(pairs.filter(({ firstByte }) => firstByte > 1000)).to.deep.equal([])
  })

  it('gives a host with no UDP its first byte within 2 s of a cold start', async () => {
    for (const kind of ['public', 'symmetric', 'no-udp']) {
      const { error, carrier, sinceCreated } = await dial(await start(addHost('no-udp'), { bootstrap }), callees[KINDS.indexOf(kind)], 0)

      process.stdout.write(`      ${Math.round(sinceCreated)} ms from createNode to the first byte from a ${kind} host\n`)
      expect(error ?? carrier).to.equal('wss')
      expect(sinceCreated).to.be.below(2000)
    }
  })
})
