#!/usr/bin/env node
import { main } from '../main.ts'

const code = await main(process.argv.slice(2))

// The node has stopped and the results are written. What is left must not keep the user
// waiting: a timer that libp2p lets run for a second, or an interrupted write to a stalled reader.
process.stderr.write('', () => process.exit(code))
