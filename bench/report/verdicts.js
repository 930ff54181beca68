// Our own targets, for the terminal only
import { ROWS } from '../rows/index.js'
import { figure } from './figures.js'

function judge (row, result, { measure, of = row.columns[0], to, atMost, atLeast }) {
  const ours = figure(row, result, of, measure)
  const theirs = figure(row, result, to, measure)
  const value = to == null ? ours : ours / theirs
  let verdict = value <= atMost || value >= atLeast ? 'met' : 'missed'

  if (result.skipped != null) {
    verdict = 'skipped'
  } else if (of in result.failures || to in result.failures) {
    verdict = 'failed'
  } else if (value == null || Number.isNaN(value)) {
    verdict = 'not run'
  }

  return { row, measure, to, ours, theirs, ratio: to == null || Number.isNaN(value) ? undefined : value, atMost, atLeast, verdict }
}

export function verdicts (results) {
  return ROWS.filter(({ name }) => name in results).flatMap(row => (row.targets ?? []).map(target => judge(row, results[row.name], target)))
}
