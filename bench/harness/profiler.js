import { writeFileSync } from 'node:fs'
import { Session } from 'node:inspector/promises'

const LISTED = 15
const session = new Session()

function describe ({ functionName, url, lineNumber }) {
  const file = url.replace(/.*\/node_modules\//, '').replace(`file://${process.env.BENCH_PACKAGE}/`, '')

  return `${functionName || '(anonymous)'} ${file === '' ? '' : `${file}:${lineNumber + 1}`}`
}

export async function startProfile () {
  session.connect()
  await session.post('Profiler.enable')
  await session.post('Profiler.start')
}

/**
 * Returns a list of the functions with the most time of their own
 *
 * @param {string} file
 */
export async function saveProfile (file) {
  const { profile } = await session.post('Profiler.stop')
  const hits = new Map()

  session.disconnect()
  writeFileSync(file, JSON.stringify(profile))

  const callers = new Map(profile.nodes.flatMap(node => (node.children ?? []).map(child => [child, node])))

  for (const { id, callFrame, hitCount } of profile.nodes) {
    // V8 gives all of an add-on's functions one name, so native code goes by its caller
    const native = callFrame.url === '' && !callFrame.functionName.startsWith('(')
    const name = native ? `native code under ${describe(callers.get(id).callFrame)}` : describe(callFrame)

    hits.set(name, (hits.get(name) ?? 0) + hitCount)
  }

  const lines = [...hits].sort(([, a], [, b]) => b - a).slice(0, LISTED)
    .map(([name, count]) => `${(100 * count / profile.samples.length).toFixed(1).padStart(6)}%  ${name}\n`)

  return `${file}\n${lines.join('')}`
}
