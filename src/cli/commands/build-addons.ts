import { asError } from '../../base/index.ts'
import { defineCommand } from '../command.ts'
import { BuildError } from '../errors.ts'
import type { Addons } from '../../platform/native/addons.ts'
import { ADDONS, build } from '#tesseras-native/build.js'

/**
 * Returns what went wrong, if anything did
 */
function tryToBuild (name: keyof Addons): string | undefined {
  try {
    build(name)
  } catch (error) {
    return asError(error).message
  }
}

export const command = defineCommand({
  operands: [],
  description: 'Compiles the fast path, two small addons that make streams faster on Linux. An install does that by itself, unless it found no C compiler or was not allowed to run scripts. Nodes use them from their next start. Exits with 1 if either cannot be built.',
  flags: {},
  examples: ['tesseras build-addons'],

  async run ({ output }) {
    const failures = ADDONS.map(name => ({ name, reason: tryToBuild(name) })).filter(({ reason }) => reason != null)

    if (failures.length > 0) {
      throw new BuildError(failures.map(({ name, reason }) => `no native ${name}: ${reason}`).join('; '))
    }

    await output.result({ built: ADDONS }, `built the native ${ADDONS.join(' and ')}`)
  }
})
