import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { unpackRelease } from '../scripts/unpack-release.js'
import { RELEASES } from '../test/releases/list.js'
import { describeMachine } from './harness/machine.js'
import { measureRow } from './harness/measure.js'
import { MIN_RUNS, headlines } from './report/headlines.js'
import { publish } from './report/publish.js'
import { headlineTable, rowTable, targetTable } from './report/tables.js'
import { ROWS } from './rows/index.js'

const OUT = join(import.meta.dirname, 'out')
const OPTIONS = {
  only: { type: 'string' },
  quick: { type: 'boolean' },
  repeats: { type: 'string' },
  'cpu-prof': { type: 'boolean' },
  package: { type: 'string' },
  'against-release': { type: 'boolean' },
  write: { type: 'boolean' },
  from: { type: 'string' },
  help: { type: 'boolean' }
}

const USAGE = `Usage: npm run bench -- [ROW...] [OPTION...]

  --only A,B         only these columns; "ours" also takes the sizes in rows without peers
  --quick            one short repeat of each
  --repeats N        in place of each row's own number
  --cpu-prof         profile the timed part in each of our processes, into bench/out/
  --package DIR      measure the build in another checkout
  --against-release  add the column "release", the latest one, to each row that has a column "ours"
  --write            merge the rows into bench/results.json, and redraw docs/performance.md and the README's headlines
  --from FILE        take the rows from an earlier run's file in bench/out/, and measure nothing

${ROWS.map(({ name, title, long }) => `  ${name.padEnd(16)}${title}${long ? ' (long: runs only when named)' : ''}`).join('\n')}`

const print = text => process.stdout.write(`${text}\n\n`)

function readArguments () {
  const { values: options, positionals: names } = parseArgs({ options: OPTIONS, allowPositionals: true })
  const rows = ROWS.filter(({ name, long }) => names.length === 0 ? !long || options.from != null : names.includes(name))
  const only = options.only?.split(',')
  const columns = ['ours', ...options['against-release'] ? ['release'] : [], ...rows.flatMap(row => row.columns)]
  const unknown = names.find(name => !rows.some(row => row.name === name)) ?? only?.find(name => !columns.includes(name))

  if (unknown != null) {
    throw new Error(`there is no row or column "${unknown}"`)
  }

  if (options.repeats != null && !/^[1-9]\d*$/.test(options.repeats)) {
    throw new Error(`--repeats must be a whole number from 1, got ${options.repeats}`)
  }

  const partial = options.quick === true || options['cpu-prof'] === true || options['against-release'] === true || only != null

  if (options.write && partial) {
    throw new Error('--write takes only full runs: drop --quick, --only, --cpu-prof and --against-release')
  }

  if (options.write && options.repeats < MIN_RUNS && rows.some(row => row.headlines != null)) {
    throw new Error(`--write needs at least ${MIN_RUNS} repeats of a row that has a headline`)
  }

  return { ...options, rows, only, partial }
}

async function measure ({ rows, only, quick = false, repeats, partial, ...options }) {
  const file = join(OUT, `${new Date().toISOString().slice(0, 19).replaceAll(':', '')}.json`)
  const root = resolve(options.package ?? join(import.meta.dirname, '..'))
  const release = options['against-release'] ? unpackRelease(RELEASES.at(-1)) : undefined
  const machine = describeMachine(root)
  const results = {}

  mkdirSync(OUT, { recursive: true })

  for (const row of rows) {
    results[row.name] = { ...await measureRow(row, { only, quick, repeats, root, release, profiles: options['cpu-prof'] && OUT }), partial, machine }
    writeFileSync(file, JSON.stringify(results))
    print(rowTable(row, results[row.name]))
  }

  print(`Saved in ${file}`)

  return results
}

let options

try {
  options = readArguments()
} catch (error) {
  process.stderr.write(`${error.message}\n\n${USAGE}\n`)
  process.exit(2)
}

if (options.help) {
  print(USAGE)
} else {
  const all = options.from == null ? await measure(options) : JSON.parse(readFileSync(options.from, 'utf8'))
  const results = Object.fromEntries(options.rows.filter(({ name }) => name in all).map(({ name }) => [name, all[name]]))

  print(headlineTable(headlines(ROWS, results).filter(({ ratios }) => ratios.length > 0)))
  print(targetTable(results))

  if (options.write) {
    publish(results)
  }

  process.exitCode = Object.values(results).some(({ failures = {} }) => Object.keys(failures).length > 0) ? 1 : 0
}
