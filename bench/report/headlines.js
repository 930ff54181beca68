// The figures that the README quotes. The run decides whom each stands beside, so that nobody picks a slow peer.
import { isOurs } from '../harness/columns.js'
import { figure } from './figures.js'

export const MIN_RUNS = 3

// The nearest thing to us, and so compared with even where another peer is faster
export const RIVAL = 'hyperdht'

const peersOf = row => row.columns.filter(column => !isOurs(row, column) && !row.references?.includes(column))
const declared = row => (row.headlines ?? []).map(entry => ({ of: row.columns[0], ...typeof entry === 'string' ? { measure: entry } : entry }))

function fastestPeer (row, result, measure) {
  const cost = column => figure(row, result, column, measure) * (row.measures[measure].higher ? -1 : 1)

  return peersOf(row).filter(column => !Number.isNaN(cost(column))).sort((a, b) => cost(a) - cost(b))[0]
}

// The columns take turns, so the nth run of one is set against the nth of the other
function compare (row, result, { measure, of }, to) {
  const [ours = [], theirs = []] = [of, to].map(column => result.runs?.[column]?.[measure])

  return {
    to,
    theirs: figure(row, result, to, measure),
    ratio: figure(row, result, of, measure) / figure(row, result, to, measure),
    ratios: ours.slice(0, theirs.length).map((value, run) => value / theirs[run])
  }
}

function flawOf (row, result, { to, ratios }) {
  const failed = peersOf(row).find(column => column in result.failures)

  if (failed != null) {
    return `${failed} failed, so the fastest peer is not known`
  }

  return ratios.length < MIN_RUNS ? `it has ${ratios.length} of the ${MIN_RUNS} runs that it needs beside ${to ?? 'a peer'}` : undefined
}

function headline (row, result, entry) {
  const { measure, of, title = declared(row).every(other => other.measure === measure) ? row.title : `${row.title}: ${measure}` } = entry
  const beside = compare(row, result, entry, row.solo ? entry.to : fastestPeer(row, result, measure))
  const rival = compare(row, result, entry, RIVAL)
  const speedOf = ratio => row.measures[measure].higher ? ratio : 1 / ratio

  return {
    ...beside,
    row,
    measure,
    title,
    ours: figure(row, result, of, measure),
    speed: speedOf(beside.ratio),
    speeds: beside.ratios.map(speedOf),
    rival: rival.ratios.length >= beside.ratios.length && beside.to !== RIVAL ? rival : undefined,
    socket: result.sockets?.[of]?.join(' and ') ?? 'none',
    flaw: flawOf(row, result, beside)
  }
}

// Those with a `flaw` are not fit to publish
export function headlines (rows, results) {
  return rows.filter(({ name }) => results[name]?.samples != null).flatMap(row => declared(row).map(entry => headline(row, results[row.name], entry)))
}
