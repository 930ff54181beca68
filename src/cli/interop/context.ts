import { idFromBytes } from '../../wire/index.ts'
import { BareChannel } from './channel.ts'
import { demand } from './outcome.ts'
import { Speaker } from './speaker.ts'
import type { Outcome } from './outcome.ts'
import type { Setting } from './speaker.ts'
import type { Family } from '../../wire/index.ts'

/**
 * The identities that the checks speak as. v0 and the extensions each have
 * their own, since a node never again takes v0 from a peer that has shown more.
 */
export class CheckContext {
  readonly setting: Setting
  readonly family: Family

  /**
   * Whether the peer says that it speaks the extensions
   */
  extensions = false
  private readonly speakers = new Map<string, Speaker>()
  private readonly channels = new Map<string, BareChannel | 'denied' | 'full'>()

  constructor (setting: Setting, family: Family) {
    this.setting = setting
    this.family = family
  }

  async v0 (role = 'main'): Promise<Speaker> {
    return this.speaker('v0', role)
  }

  async extended (role = 'main'): Promise<Speaker> {
    return this.speaker('extensions', role)
  }

  async handshake (role = 'main'): Promise<BareChannel | 'denied' | 'full'> {
    const channel = this.channels.get(role) ?? await BareChannel.open(await this.extended(role))
    this.channels.set(role, channel)

    return channel
  }

  async channel (role = 'main'): Promise<BareChannel> {
    const channel = await this.handshake(role)
    demand(typeof channel !== 'string', 'the peer refused a second channel')

    return channel
  }

  /**
   * Bytes that no other run uses as a key
   */
  newKey (): Uint8Array {
    return Buffer.from(`tesseras-interop-${idFromBytes(this.setting.platform.random.bytes(8))}`)
  }

  randomBytes (length: number): Uint8Array {
    return this.setting.platform.random.bytes(length)
  }

  /**
   * Closing a channel also gives up our leases at the peer
   */
  async close (): Promise<void> {
    for (const channel of this.channels.values()) {
      if (typeof channel !== 'string') {
        channel.close()
      }
    }

    await Promise.all([...this.speakers.values()].map(async speaker => speaker.close()))
  }

  private async speaker (dialect: 'v0' | 'extensions', role: string): Promise<Speaker> {
    const speaker = this.speakers.get(dialect + role) ?? await new Speaker(this.setting, dialect).open()
    this.speakers.set(dialect + role, speaker)

    return speaker
  }
}

export interface Check {
  readonly name: string

  /**
   * What holds if it passes
   */
  readonly claim: string

  /**
   * The earlier check that it rests on
   */
  readonly needs?: string

  /**
   * Throws to fail, and returns nothing to pass
   */
  run(context: CheckContext): Promise<Outcome | void>
}
