import { checkOptions, flag, listOf } from '../../../base/index.ts'
import { parseAddress, parseWebAddress } from '../../../wire/index.ts'
import type { Checked, Rule } from '../../../base/index.ts'
import type { WebInit } from '../../../platform/web.ts'

const RULES = {
  listen: listOf(parseAddress),
  announce: listOf(parseWebAddress),
  fallback: flag(true)
} satisfies Record<keyof WebInit, Rule<unknown>>

export type WebOptions = Checked<typeof RULES> & {
  /**
   * As it was given, for the platform
   */
  readonly init: WebInit
}

export const webOptions: Rule<WebOptions> = (init = {}, name) => ({ ...checkOptions(name, init, RULES), init: init as WebInit })
