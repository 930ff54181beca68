import { quantile } from '../harness/statistics.js'
import { figure, format, formatRange } from './figures.js'
import { RIVAL } from './headlines.js'
import { verdicts } from './verdicts.js'

// with fewer samples a 95th percentile says nothing, and the range is shown instead
const ENOUGH_FOR_P95 = 20

// what a figure is called where less is better, by its unit
const COSTS = { ms: 'the time', MB: 'the memory' }

function markdown (header, lines) {
  const widths = header.map((_, i) => Math.max(3, ...[header, ...lines].map(cells => cells[i].length)))

  return [header, widths.map(width => '-'.repeat(width)), ...lines].map(cells => `| ${cells.map((cell, i) => cell.padEnd(widths[i])).join(' | ')} |`).join('\n')
}

function spread (values) {
  if (values.length >= ENOUGH_FOR_P95) {
    return ` (p95 ${format(quantile(values, 0.95))})`
  }

  return values.length > 1 ? ` (${formatRange(values)})` : ''
}

function cell (row, result, column, measure) {
  const { total, plain } = row.measures[measure]
  const value = figure(row, result, column, measure)
  const first = figure(row, result, row.columns[0], measure)

  if (value == null) {
    return ''
  }

  const compared = !total && !plain && first != null && column !== row.columns[0]

  return format(value) + (total ? '' : spread(result.samples[column][measure])) + (compared ? ` · ${format(first / value)}×` : '')
}

export function rowTable (row, result) {
  const heading = `### ${row.title} (\`${row.name}\`)`

  if (result.skipped != null) {
    return `${heading}\n\nSkipped: ${result.skipped}.`
  }

  const columns = Object.keys(result.samples)
  const lines = Object.entries(row.measures).map(([measure, { unit }]) => [`${measure}, ${unit}`, ...columns.map(column => cell(row, result, column, measure))])
  const sockets = columns.map(column => result.sockets?.[column]?.join(' and ') ?? '')
  const failures = Object.entries(result.failures).map(([column, reason]) => `${column} failed: ${reason}`)

  if (sockets.some(socket => socket !== '')) {
    lines.push(['our socket', ...sockets])
  }

  return [heading, ...columns.length > 0 ? [markdown(['', ...columns], lines)] : [], ...failures].join('\n\n')
}

export function headlineTable (headlines) {
  const lines = headlines.map(({ row, measure, title, ours, to, theirs, ratio, ratios, speed, rival, socket }) => {
    const { unit, higher } = row.measures[measure]
    const multiple = `${format(ratio)}× ${higher ? 'the speed' : COSTS[unit] ?? 'as much'}`

    return [
      title,
      `${format(ours)} ${unit}`,
      `${to}${row.solo ? ' (ours)' : ''}: ${format(theirs)}`,
      `${speed < 1 ? `**${multiple}**` : multiple} (${formatRange(ratios)})`,
      rival == null ? '' : `${format(rival.ratio)}× (${formatRange(rival.ratios)})`,
      String(ratios.length),
      socket
    ]
  })

  return lines.length === 0 ? '' : markdown(['Work', 'Ours', 'Best peer', 'Ours to theirs (range)', `To ${RIVAL}, if not the best`, 'Runs', 'Our socket'], lines)
}

export function targetTable (results) {
  const lines = verdicts(results).map(({ row, measure, to, ours, theirs, ratio, atMost, atLeast, verdict }) => {
    const amount = value => value == null ? '' : `${format(value)}${row.measures[measure].total ? '' : ` ${row.measures[measure].unit}`}`

    return [
      `${row.title}: ${measure}`,
      amount(ours),
      theirs == null ? to ?? '' : `${to}: ${format(theirs)}`,
      ratio == null ? '' : `${format(ratio)}×`,
      `${atMost == null ? '≥' : '≤'} ${to == null ? amount(atMost ?? atLeast) : `${atMost ?? atLeast}×`}`,
      verdict === 'missed' || verdict === 'failed' ? `**${verdict}**` : verdict
    ]
  })

  return lines.length === 0 ? '' : markdown(['Work', 'Ours', 'Beside', 'Ratio', 'Target', 'Result'], lines)
}
