import { writeFileSync } from 'node:fs'
import { Session } from 'node:inspector/promises'

const LISTED = 15
const session = new Session()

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

  for (const { callFrame: { functionName, url, lineNumber }, hitCount } of profile.nodes) {
    const place = url === '' ? '' : `${url.replace(/.*\/(node_modules|dist(?=\/src\/)(?<!node_modules.*))\//, '')}:${lineNumber + 1}`
    const name = `${functionName || '(anonymous)'} ${place}`

    hits.set(name, (hits.get(name) ?? 0) + hitCount)
  }

  const lines = [...hits].sort(([, a], [, b]) => b - a).slice(0, LISTED)
    .map(([name, count]) => `${(100 * count / profile.samples.length).toFixed(1).padStart(6)}%  ${name}\n`)

  return `${file}\n${lines.join('')}`
}
