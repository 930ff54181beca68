import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { run } from './programs.ts'
import { present, releases } from './versions.ts'
import type { Version } from './versions.ts'

interface Flag {
  long: string
  short?: string
  takesValue: boolean
  repeatable: boolean
  variable?: string
}

function section (help: string, title: string): string {
  return help.split('\n\n').find(paragraph => paragraph.startsWith(`${title}:\n`)) ?? ''
}

function flagsIn (help: string): Flag[] {
  return section(help, 'Options').split(/\n {2}(?=-)/).slice(1).map(entry => {
    const [, short, long, value] = /^(?:(-\w), )?(--[\w-]+)( [A-Z]+)?/.exec(entry)

    return { long, short, takesValue: value != null, repeatable: entry.includes('(repeatable'), variable: /or\s+set\s+(\w+)\)/.exec(entry)?.[1] }
  })
}

/**
 * The fewest and the most operands that the usage line allows
 */
function operandsIn (help: string): number[] {
  const operands = help.split('\n')[0].match(/\[?\b(?!OPTIONS)[A-Z]{2,}/g) ?? []

  return [operands.filter(operand => !operand.startsWith('[')).length, operands.length]
}

/**
 * The help of every command, by the words that call it
 */
async function commandsOf (release: Version): Promise<Map<string[], string>> {
  const helpOf = async (command: string[]): Promise<[string[], string]> => [command, (await run(release, [...command, '--help'])).stdout]
  const commands = []

  for (const program of Object.keys(release.manifest.bin)) {
    const own = await helpOf([program])
    const names = section(own[1], 'Commands').match(/(?<=^ {2})\w+/gm)

    commands.push(...names == null ? [own] : await Promise.all(names.map(async name => helpOf([program, name]))))
  }

  return new Map(commands)
}

for (const release of releases) {
  const commands = await commandsOf(release)

  describe(`the command line of ${release.name}`, () => {
    let folder: string

    before(async () => { folder = await mkdtemp(join(tmpdir(), 'tesseras-')) })
    after(async () => rm(folder, { recursive: true }))

    /**
     * Keys are read in order and the first unknown one is an error. With one at the end, nothing is ever started.
     */
    async function complaintAbout (version: Version, command: string[], keys: string[]): Promise<string> {
      const file = join(folder, 'config.json')

      await writeFile(file, JSON.stringify(Object.fromEntries([...keys, 'noSuchKeyAtAll'].map(key => [key, null]))))

      return (await run(version, [...command, '--config', file])).stderr
    }

    for (const [command, help] of commands) {
      it(`has ${command.join(' ')}, with its operands, flags and variables`, async () => {
        const flags = flagsIn(help)
        const words = flags.flatMap(({ long, short, takesValue }) => [long, short].filter(Boolean).flatMap(name => takesValue ? [name, 'value'] : [name]))

        // --help is among them, and is obeyed once all the words are understood
        expect(words).to.include('--help')
        const { code, stdout, stderr } = await run(present, [...command, ...words])
        const [[fewest, most], [fewestNow, mostNow]] = [help, stdout].map(operandsIn)

        expect({ code, stderr }).to.deep.equal({ code: 0, stderr: '' })
        expect(fewestNow, 'required operands').to.be.at.most(fewest)
        expect(mostNow, 'operands').to.be.at.least(most)

        for (const flag of flags) {
          expect(flagsIn(stdout).find(({ long }) => long === flag.long), flag.long).to.include(Object.fromEntries(Object.entries(flag).filter(([, value]) => Boolean(value))))
        }
      })
    }

    for (const command of [['tesseras', 'serve'], ['tesserasd']]) {
      it(`has all the keys of a config file for ${command.join(' ')}`, async () => {
        const flags = [...commands].filter(([[program]]) => program === command[0]).flatMap(([, help]) => flagsIn(help))
        const names = flags.map(({ long }) => long.slice(2)).filter(name => !['config', 'help', 'version'].includes(name))
        const options = /or one of (.*)/.exec(await complaintAbout(release, command, []))[1].split(', ')
        const keys = [...names, ...names.map(name => name.replace(/-(\w)/g, (_, letter) => letter.toUpperCase())), ...options]

        for (const version of [release, present]) {
          expect(await complaintAbout(version, command, keys), version.name).to.include('"noSuchKeyAtAll"')
        }
      })
    }
  })
}
