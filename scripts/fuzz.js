// A long run of the packet fuzzer and the fault simulator: npm run fuzz [-- SEEDS [FIRST_SEED] [FLAGS]]
// docs/testing.md describes the flags
import { spawnSync } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { parseArgs } from 'node:util'
import { sweep } from '../test/faults/sweep.ts'

const flag = { type: 'boolean' }
const text = { type: 'string' }
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { packets: flag, faults: flag, 'keep-going': flag, shrink: flag, log: flag, only: text, release: text }
})

function wholeNumber (given) {
  if (!/^\d+$/.test(given)) {
    throw new Error(`${given} is not a whole number; the usage is npm run fuzz -- SEEDS [FIRST_SEED] [FLAGS]`)
  }

  return Number(given)
}

const [seeds = 50, first = randomInt(2 ** 30)] = positionals.map(wholeNumber)
const { packets = false, 'keep-going': keepGoing, shrink, log, release } = values
const only = values.only?.split(',').filter(number => number !== '').map(wholeNumber)

// every flag but --packets is the fault simulator's
const faults = Object.keys(values).some(name => name !== 'packets')
let passed = true

if (packets || !faults) {
  const env = { FUZZ_ROUNDS: 60, ...process.env, FUZZ_SEEDS: seeds, FUZZ_SEED: first }

  passed = spawnSync('mocha --timeout 600000 --bail test/fuzz/fuzz.spec.ts test/fuzz/web-port.spec.ts', { env, shell: true, stdio: 'inherit' }).status === 0
}

if (faults || !packets) {
  passed = await sweep({ first, seeds, release, only, keepGoing, shrink, log }, line => process.stdout.write(`${line}\n`)) && passed
}

process.exitCode = passed ? 0 : 1
