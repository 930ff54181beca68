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

  const offered = row.columns.flatMap(column => column === 'ours' && release != null ? [column, 'release'] : [column])
  const columns = offered.filter(column => only == null || only.includes(column) || (row.solo && only.includes('ours')))
  const repeats = Number(settings.repeats ?? (quick ? 1 : row.repeats))
  const samples = {}
  const failures = {}

  for (let repeat = 1; repeat <= repeats; repeat++) {
    for (const column of columns.filter(column => !(column in failures))) {
      const ours = row.solo || ['ours', 'portable'].includes(column)

      // the release does the work of "ours", from another build
      const [role, root] = column === 'release' ? ['ours', release] : [column, settings.root]
      const trial = new Trial({ ...settings, root, profile: profiles && ours ? `${profiles}/${row.name}-${column}-${repeat}` : undefined })
      const start = performance.now()

      try {
        for (const [measure, values] of Object.entries(await trial.run(row, role))) {
          samples[column] ??= {}
          samples[column][measure] = (samples[column][measure] ?? []).concat([values].flat().map(rounded))
        }
      } catch (error) {
        progress(error.stack)
        failures[column] = error.message.split('\n')[0]
        delete samples[column]
      }

      progress(`${row.name}: ${column}, ${repeat} of ${repeats}, took ${((performance.now() - start) / 1000).toFixed(1)} s`)
    }
  }

  return { samples: { ...samples, ...row.derive?.(samples) }, failures }
}
