// The far side of an Agent
import * as profiler from './profiler.js'

const loading = import(`../agents/${process.argv[2]}.js`)

process.on('disconnect', () => process.exit())
process.on('message', async ({ id, name, args }) => {
  try {
    process.send({ id, result: await { ...profiler, ...await loading }[name](...args) })
  } catch (error) {
    process.send({ id, error: error?.stack ?? String(error) })
  }
})
