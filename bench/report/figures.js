import { median, sum } from '../harness/statistics.js'

// A total over all runs, or else the median of the runs' own medians. Derived columns have samples only.
export function figure (row, { samples, runs }, column, measure) {
  const values = runs?.[column]?.[measure] ?? samples?.[column]?.[measure]

  return values == null ? undefined : (row.measures[measure].total ? sum : median)(values)
}

export const format = value => value.toLocaleString('en-US', Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 })

export const formatRange = values => `${format(Math.min(...values))} to ${format(Math.max(...values))}`
