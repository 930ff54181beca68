// Builds the fast path where that can be done. The package works without it, so this never fails.
import { ADDONS, build } from './build.js'

for (const name of process.platform === 'linux' ? ADDONS : []) {
  try {
    build(name)
  } catch (error) {
    process.stderr.write(`libp2p-tesseras will work without its native ${name}, which was not built: ${error.message}\n`)
  }
}
