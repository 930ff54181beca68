// A long fuzzing run: npm run fuzz [-- SEEDS [FIRST_SEED]]
import { spawnSync } from 'node:child_process'
import { randomInt } from 'node:crypto'

const [seeds = 50, first = randomInt(2 ** 30)] = process.argv.slice(2)
const env = { FUZZ_ROUNDS: 60, ...process.env, FUZZ_SEEDS: seeds, FUZZ_SEED: first }

process.exitCode = spawnSync('mocha --timeout 600000 --bail test/fuzz/fuzz.spec.ts', { env, shell: true, stdio: 'inherit' }).status ?? 1
