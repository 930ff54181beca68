import { homedir } from 'node:os'
import { isAbsolute, join } from 'node:path'
import { optional } from '../base/index.ts'
import { loadKeyFile } from '../node/keys.ts'
import { text } from './flags.ts'
import { plural } from './text.ts'
import type { Flags } from './flags.ts'
import type { PutResult } from '../kademlia/interface.ts'
import type { PrivateKey } from '@libp2p/interface'

export const PUBLISHER_FLAG = {
  'publisher-key': { value: 'FILE', help: 'Sign with the key in this file, which is made if it is missing; by default "publisher" in --data-dir, or else in ~/.config/tesseras', path: true, rule: optional(text) }
} satisfies Flags

function configFolder (): string {
  const chosen = process.env.XDG_CONFIG_HOME ?? (process.platform === 'win32' ? process.env.APPDATA : undefined) ?? ''

  return join(isAbsolute(chosen) ? chosen : join(homedir(), '.config'), 'tesseras')
}

/**
 * The node's own key is new each run, so this one is what makes a later put or delete count as the same publisher's
 */
export async function loadPublisherKey (flags: { 'publisher-key'?: string, 'data-dir'?: string }): Promise<PrivateKey> {
  return loadKeyFile(flags['publisher-key'] ?? join(flags['data-dir'] ?? configFolder(), 'publisher'))
}

export function describeWrite ({ replicas, unconfirmed = 0 }: PutResult): string {
  return `confirmed by ${plural(replicas, 'node')}${unconfirmed > 0 ? `, and sent to ${plural(unconfirmed, 'v0 node')} that cannot confirm` : ''}`
}
