import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { ROWS } from '../rows/index.js'
import { chart } from './chart.js'
import { headlines } from './headlines.js'
import { headlineTable, rowTable } from './tables.js'

const at = path => new URL(`../../${path}`, import.meta.url)
const RESULTS = 'bench/results.json'

// The page, with new text between each `<!-- NAME -->` and `<!-- /NAME -->`
function redrawn (path, sections) {
  return Object.entries(sections).reduce((page, [name, content]) => {
    const section = new RegExp(`(<!-- ${name} -->)[^]*(<!-- /${name} -->)`)

    if (!section.test(page)) {
      throw new Error(`${path} lacks the markers of "${name}"`)
    }

    return page.replace(section, (_, start, end) => `${start}\n\n${content}\n\n${end}`)
  }, readFileSync(at(path), 'utf8'))
}

// One entry for each set-up, since rows may come from different runs
function machines (rows, results) {
  const groups = Map.groupBy(rows.filter(({ name }) => results[name].skipped == null), ({ name }) => {
    const { hardware, system, node, peers } = results[name].machine

    return `${hardware}; ${system}; Node ${node}. Packages: ${Object.entries(peers).map(entry => entry.join(' ')).join(', ')}.`
  })

  return [...groups].map(([setUp, group]) => {
    const dates = [...new Set(group.map(({ name }) => results[name].machine.date))].sort().join(', ')

    return `${groups.size > 1 ? `${group.map(({ name }) => `\`${name}\``).join(', ')}: m` : 'M'}easured on ${dates}. ${setUp}`
  }).join('\n\n')
}

function checkPublishable (fresh) {
  const flawed = headlines(ROWS, fresh).filter(({ flaw }) => flaw != null)

  if (Object.values(fresh).some(({ partial }) => partial)) {
    throw new Error('a run with --quick, --only or --cpu-prof cannot be published')
  }

  if (flawed.length > 0) {
    throw new Error(['nothing was published; measure these rows again, or leave them out:', ...flawed.map(({ row, measure, flaw }) => `${row.name}, ${measure}: ${flaw}`)].join('\n  '))
  }
}

export function publish (fresh) {
  checkPublishable(fresh)

  const results = existsSync(at(RESULTS)) ? JSON.parse(readFileSync(at(RESULTS), 'utf8')) : {}

  for (const [name, result] of Object.entries(fresh)) {
    // a row that could not run here keeps its earlier figures
    results[name] = result.skipped == null ? result : results[name] ?? result
  }

  const rows = ROWS.filter(({ name }) => name in results)

  // figures from before a row declared a headline may not bear it
  const { sound = [], flawed = [] } = Object.groupBy(headlines(rows, results), ({ flaw }) => flaw == null ? 'sound' : 'flawed')
  const files = {
    'README.md': redrawn('README.md', { headlines: headlineTable(sound) }),
    'docs/performance.md': redrawn('docs/performance.md', {
      headlines: `![Our speed beside the best peer's](performance.svg)\n\n${headlineTable(sound)}\n\n${machines(rows, results)}`,
      rows: rows.map(row => rowTable(row, results[row.name])).join('\n\n')
    }),
    'docs/performance.svg': chart(sound),
    [RESULTS]: `{\n${rows.map(({ name }) => `"${name}":${JSON.stringify(results[name])}`).join(',\n')}\n}\n`
  }

  Object.entries(files).forEach(([path, content]) => writeFileSync(at(path), content))
  flawed.forEach(({ row, measure, flaw }) => process.stderr.write(`No headline for ${row.name}, ${measure}: ${flaw}\n`))
}
