import { homedir } from 'node:os'
import { isAbsolute, join } from 'node:path'
import { optional } from '../base/index.ts'
import { UsageError } from './errors.ts'
import { text, toggle } from './flags.ts'
import { plural } from './text.ts'
import type { Flags } from './flags.ts'
import type { PutResult } from '../kademlia/interface.ts'

export const PUBLISHER_FLAGS = {
  'publisher-key': { value: 'FILE', help: 'Sign with the key in this file, which put makes if it is missing; by default "publisher" in --data-dir, or else in ~/.config/tesseras', path: true, rule: optional(text) },
  'wipe-v0': toggle('With --v0, remove every publisher\'s values under KEY from v0 nodes')
} satisfies Flags

function configFolder (): string {
  const chosen = process.env.XDG_CONFIG_HOME ?? (process.platform === 'win32' ? process.env.APPDATA : undefined) ?? ''

  return join(isAbsolute(chosen) ? chosen : join(homedir(), '.config'), 'tesseras')
}

/**
 * The node's own key is new each run, so this one is what makes a later put or delete count as the same publisher's
 */
export function publisherKeyFile (flags: { 'publisher-key'?: string, 'data-dir'?: string }): string {
  return flags['publisher-key'] ?? join(flags['data-dir'] ?? configFolder(), 'publisher')
}

export function checkWipe (flags: { 'wipe-v0': boolean, v0: boolean, unique?: boolean }): boolean {
  if (flags['wipe-v0'] && (!flags.v0 || flags.unique === false)) {
    throw new UsageError(`--wipe-v0 needs ${flags.v0 ? '--unique' : '--v0'}`)
  }

  return flags['wipe-v0']
}

export function describeWrite ({ replicas, unconfirmed = 0 }: PutResult): string {
  return `confirmed by ${plural(replicas, 'node')}${unconfirmed > 0 ? `, and not by ${plural(unconfirmed, 'v0 node')}` : ''}`
}
