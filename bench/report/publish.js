import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { ROWS } from '../rows/index.js'
import { chart } from './chart.js'
import { rowTable, targetTable } from './tables.js'

const RESULTS = new URL('../results.json', import.meta.url)
const PAGE = new URL('../../docs/performance.md', import.meta.url)
const CHART = new URL('../../docs/performance.svg', import.meta.url)

function replaceSection (page, name, content) {
  const section = new RegExp(`(<!-- ${name} -->)[^]*(<!-- /${name} -->)`)

  if (!section.test(page)) {
    throw new Error(`docs/performance.md lacks the markers of "${name}"`)
  }

  return page.replace(section, (_, start, end) => `${start}\n\n${content}\n\n${end}`)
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

export function publish (fresh) {
  if (Object.values(fresh).some(({ partial }) => partial)) {
    throw new Error('a run with --quick, --only or --cpu-prof cannot be published')
  }

  const results = existsSync(RESULTS) ? JSON.parse(readFileSync(RESULTS, 'utf8')) : {}

  for (const [name, result] of Object.entries(fresh)) {
    // a row that could not run here keeps its earlier figures
    results[name] = result.skipped == null ? result : results[name] ?? result
  }

  const rows = ROWS.filter(({ name }) => name in results)
  const sections = {
    targets: `![Our speed beside each peer's](performance.svg)\n\n${targetTable(results)}\n\n${machines(rows, results)}`,
    rows: rows.map(row => rowTable(row, results[row.name])).join('\n\n')
  }

  writeFileSync(PAGE, Object.entries(sections).reduce((page, section) => replaceSection(page, ...section), readFileSync(PAGE, 'utf8')))
  writeFileSync(CHART, chart(results))
  writeFileSync(RESULTS, `{\n${rows.map(({ name }) => `"${name}":${JSON.stringify(results[name])}`).join(',\n')}\n}\n`)
}
