#!/usr/bin/env node
import { command } from '../daemon/command.ts'
import { Output } from '../output.ts'
import { guarded, runCommand } from '../run.ts'

const output = new Output('tesserasd')

process.exitCode = await guarded(output, async () => runCommand(command, { name: 'tesserasd', words: process.argv.slice(2), output }))
