import { isOurs } from './columns.js'
import { labObstacle } from './networks.js'
import { median, sum } from './statistics.js'
import { Trial } from './trial.js'

/**
 * @typedef {object} Row
 * @property {string} name - on the command line
 * @property {string} title - in the report
 * @property {string[]} columns - who or what is measured; ratios are of the first to each other
 * @property {boolean} [solo] - every column is ours
 * @property {boolean} [long] - it runs only when named
 * @property {number} [timeLimit] - for one repeat, in ms
 * @property {number} repeats - of each column
 * @property {string[]} [once] - columns that run only once, being slow or far from any headline
 * @property {string[]} [isolated] - columns that run only in a network namespace, since they might talk to the LAN
 * @property {string[]} [references] - columns that are neither ours nor a peer
 * @property {Array<string | { measure: string, of?: string, to?: string, title?: string }>} [headlines] - measures for the README, of column `of` (the first by default). Each stands beside the run's best peer, or in a solo row beside `to`, and needs 3 repeats.
 * @property {Record<string, { unit: string, total?: boolean, higher?: boolean, plain?: boolean }>} measures - `total`: summed, where the rest take a median; `higher`: more is better; `plain`: shown without a ratio
 * @property {Array<{ measure: string, of?: string, to?: string, atMost?: number, atLeast?: number }>} [targets] - for column `of` (the first by default), as a ratio if `to` names another
 * @property {() => string | undefined} [obstacle] - why the row cannot run here
 * @property {(trial: Trial, column: string) => Promise<Record<string, number | number[]>>} run - one repeat, which gives samples by measure
 * @property {(samples: object) => object} [derive] - more columns, worked out from the measured ones
 */

const progress = text => process.stderr.write(`${text}\n`)

function rounded (value) {
  if (!Number.isFinite(value)) {
    throw new Error(`a sample is ${value}`)
  }

  return Number.isInteger(value) ? value : Number(value.toPrecision(4))
}

function append (table, column, measure, values) {
  table[column] ??= {}
  table[column][measure] = (table[column][measure] ?? []).concat(values)
}

/**
 * The columns take turns, so that a slow spell of the machine falls on all alike
 *
 * @param {Row} row
 * @param {object} settings
 */
export async function measureRow (row, settings) {
  const { only, quick, profiles, release } = settings
  const skipped = row.obstacle?.()

  if (skipped != null) {
    return { skipped }
  }

  const offered = row.columns.filter(column => labObstacle() == null || !row.isolated?.includes(column)).flatMap(column => column === 'ours' && release != null ? [column, 'release'] : [column])
  const columns = offered.filter(column => only == null || only.includes(column) || (row.solo && only.includes('ours')))
  const repeats = Number(settings.repeats ?? (quick ? 1 : row.repeats))
  const samples = {}
  const runs = {}
  const sockets = {}
  const failures = {}

  for (let repeat = 1; repeat <= repeats; repeat++) {
    for (const column of columns.filter(column => !(column in failures) && (repeat === 1 || !row.once?.includes(column)))) {
      const ours = isOurs(row, column) && column !== 'release'

      // the release does the work of "ours", from another build
      const [role, root] = column === 'release' ? ['ours', release] : [column, settings.root]
      const trial = new Trial({ ...settings, root, profile: profiles && ours ? `${profiles}/${row.name}-${column}-${repeat}` : undefined })
      const start = performance.now()

      try {
        for (const [measure, values] of Object.entries(await trial.run(row, role))) {
          const taken = [values].flat().map(rounded)

          append(samples, column, measure, taken)
          append(runs, column, measure, taken.length === 0 ? [] : [rounded((row.measures[measure]?.total ? sum : median)(taken))])
        }

        if (trial.sockets.length > 0) {
          sockets[column] = [...new Set([...sockets[column] ?? [], ...trial.sockets])].sort()
        }
      } catch (error) {
        progress(error.stack)
        failures[column] = error.message.split('\n')[0]
        delete samples[column]
        delete runs[column]
      }

      progress(`${row.name}: ${column}, ${repeat} of ${repeats}, took ${((performance.now() - start) / 1000).toFixed(1)} s`)
    }
  }

  return { samples: { ...samples, ...row.derive?.(samples) }, runs, sockets, failures }
}
