import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { Declarations } from './declarations.ts'
import { TypeComparison } from './type-comparison.ts'
import { present } from './versions.ts'

const RELEASED = `
import type { TypedEventTarget } from '@libp2p/interface'
export interface Init<Extra = unknown> {
  /** @default 1_000 */
  limit?: number, mode?: 'a' | 'b', hook?(seen: Result): Reply, data?: Extra
}
export interface Reply { go: boolean }
export interface Result { count: number, state: 'on' | 'off' }
export interface Events { change: CustomEvent<Result>, warning: CustomEvent<Error> }
export interface Service extends TypedEventTarget<Events> { get(key: string | Uint8Array, init?: Init<string>): Promise<Result[]>, stop(): Promise<void> }
export declare function create(): Service
export declare function attach(parts: { service: Service }): void
export declare class Failure extends Error { private secret; readonly step: string }
`

const ADDITIONS = [
  ['an optional option', 'mode?:', 'extra?: string, mode?:'],
  ['a choice of an option', "'a' | 'b'", "'a' | 'b' | 'c'"],
  ['a member of a result', 'count: number', 'count: number, extra: string'],
  ['a state in a result', "'on' | 'off'", "'on' | 'off' | 'idle'"],
  ['an event', 'change:', 'extra: CustomEvent, change:'],
  ['a method of a service that is passed back in', 'stop()', 'extra(): void, stop()'],
  ['a wider parameter', 'string | Uint8Array', 'string | Uint8Array | number'],
  ['an optional parameter', 'stop()', 'stop(force?: boolean)'],
  ['a result where there was none', 'Promise<void>', 'Promise<number | string>'],
  ['a private member renamed', 'secret', 'hidden']
]

const BREAKS = [
  ['a type no longer exported', 'export interface Reply', 'interface Reply', 'the type Reply is no longer exported'],
  ['a function renamed', 'attach', 'join', 'attach is no longer exported'],
  ['an option renamed', 'mode?', 'kind?', '.mode is gone'],
  ['a required option', 'mode?:', 'extra: string, mode?:', '.extra is now required'],
  ['an option made required', 'mode?', 'mode', '.mode is now required'],
  ['a choice of an option gone', "'a' | 'b'", "'a'", '.mode was'],
  ['another default', '1_000', '2_000', '.limit had the default 1000, and has 2000'],
  ['more required of a callback', 'go: boolean', 'go: boolean, why: string', '.why is now required'],
  ['a member of a result made optional', 'count:', 'count?:', '.count was number'],
  ['a member of a result made read-only', 'count:', 'readonly count:', '.count is now read-only'],
  ['a member of a result of another type', 'count: number', 'count: bigint', '.count was number'],
  ['a state renamed', "'off'", "'idle'", '.state was'],
  ['an event renamed', 'change:', 'changed:', '.change is gone'],
  ['an event with another detail', 'CustomEvent<Error>', 'CustomEvent<Error | undefined>', '.warning was'],
  ['a narrower parameter of a method', 'string | Uint8Array', 'string', '.get(key) was'],
  ['a required parameter', 'stop()', 'stop(force: boolean)', '.stop had 0 required parameters'],
  ['a field of an error renamed', 'step', 'stage', '.step is gone']
]

describe('the comparison of declarations', () => {
  const cases = [...ADDITIONS, ...BREAKS].map(([name]) => name)
  let folder: string
  let declarations: Declarations

  const fileOf = (name: string): string => join(folder, `${cases.indexOf(name) + 1}.d.ts`)
  const breaksOf = (name: string): string[] => new TypeComparison(declarations, fileOf('released'), fileOf(name)).findBreaks()

  before(() => {
    // inside the package, so that the declarations can import libp2p's
    folder = mkdtempSync(join(present.root, 'dist', 'declarations-'))

    for (const [name, before, after] of [['released', '', ''], ...ADDITIONS, ...BREAKS]) {
      expect(RELEASED).to.include(before)
      writeFileSync(fileOf(name), `${RELEASED.replace(before, after)}export {}`)
    }

    declarations = new Declarations(['released', ...cases].map(fileOf))
  })

  after(() => { rmSync(folder, { recursive: true }) })

  for (const [name] of ADDITIONS) {
    it(`allows ${name}`, () => { expect(breaksOf(name)).to.deep.equal([]) })
  }

  for (const [name, , , message] of BREAKS) {
    it(`finds ${name}`, () => { expect(breaksOf(name).join('\n')).to.include(message) })
  }
})
