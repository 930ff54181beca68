import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { NAT_KINDS } from '../../src/testing/index.ts'
import { Lab } from './harness/index.ts'

const SCRIPT = fileURLToPath(new URL('grid-node.js', import.meta.url))

// long enough for a port guess that misses, and a second one
const PUNCH_LIMIT = 25_000

async function start (host, bootstrap = []): Promise<any> {
  const child = host.spawn([process.execPath, SCRIPT, ...bootstrap])
  const { peerId } = JSON.parse(await child.stdout.line())

  return { child, peerId }
}

function draw (rows): string {
  const line = (cells): string => `| ${cells.join(' | ')} |\n`
  const cell = ({ path, firstByte, settled }): string => `${Math.round(firstByte)} ms, ${path === 'direct' ? `direct by ${Math.round(settled)} ms` : path}`

  return line(['caller \\ callee', ...NAT_KINDS]) + line(Array(6).fill('---')) + rows.map((row, i) => line([NAT_KINDS[i], ...row.map(cell)])).join('')
}

describe('the grid of NAT pairs', function () {
  this.timeout(300_000)
  let lab

  before(() => { lab = new Lab() })
  after(() => { lab.close() })

  it('carries a libp2p stream, dialled by ID alone, between all 25', async () => {
    const first = lab.addHost()
    const bootstrap = [`${first.ip}:4000`]
    await start(first)

    for (let i = 0; i < 2; i++) {
      await start(lab.addHost(), bootstrap)
    }

    const [callers, callees, rows] = [[], [], []]

    for (const nat of NAT_KINDS) {
      const [caller, callee] = await Promise.all([start(lab.addHost({ nat }), bootstrap), start(lab.addHost({ nat }), bootstrap)])
      callers.push(caller)
      callees.push(callee)
    }

    for (const [i, { child }] of callers.entries()) {
      const row = []

      for (const [j, { peerId }] of callees.entries()) {
        const hopeless = NAT_KINDS[i] === 'symmetric' && NAT_KINDS[j] === 'symmetric'
        child.stdin.write(`${JSON.stringify({ peer: peerId, limit: hopeless ? 2000 : PUNCH_LIMIT })}\n`)
        row.push(JSON.parse(await child.stdout.line(new RegExp(peerId), 2 * PUNCH_LIMIT)))
      }

      rows.push(row)
    }

    const pairs = rows.flat()
    expect(pairs.map(({ error, echoes }) => error ?? echoes)).to.deep.equal(Array(25).fill(['first', 'second']))
    process.stdout.write(`\nTime to the first echoed byte, and the path in the end:\n\n${draw(rows)}\n`)

    expect(pairs.filter(({ path }) => path === 'direct').length).to.be.at.least(22)
    expect(pairs.filter(({ firstByte }) => firstByte > 1000)).to.deep.equal([])
  })
})
