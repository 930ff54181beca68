import { checkOptions, flag, integer, number, oneOf, optional, withDefault } from '../base/index.ts'
import type { NatBehavior, NatKind, NatSettings } from './api/nat.ts'

/**
 * The five ways in which a host commonly sits on the internet, for `addHost({ nat })`
 */
export const NAT_KINDS = ['public', 'full-cone', 'port-restricted', 'port-changing', 'symmetric'] as const

/**
 * The three values that RFC 4787 gives to mapping and to filtering
 */
export const NAT_BEHAVIORS = ['endpoint-independent', 'address-dependent', 'address-and-port-dependent'] as const

const CONE = {
  mapping: 'endpoint-independent',
  filtering: 'address-and-port-dependent',
  portAllocation: 'preserve',
  remapAfterProbe: false
} as const

const PRESETS: Record<NatKind, NatSettings> = {
  'full-cone': { ...CONE, filtering: 'endpoint-independent' },
  'port-restricted': CONE,
  'port-changing': { ...CONE, remapAfterProbe: true },
  symmetric: { ...CONE, mapping: 'address-and-port-dependent', portAllocation: 'random' }
}

const kindRule = optional(oneOf('full-cone', 'port-restricted', 'port-changing', 'symmetric'))

export const FLOW_RULES = {
  filtering: withDefault<NatBehavior>(oneOf(...NAT_BEHAVIORS), CONE.filtering),
  timeout: number(30_000, 1)
}

const RULES = {
  ...FLOW_RULES,
  mapping: withDefault<NatBehavior>(oneOf(...NAT_BEHAVIORS), CONE.mapping),
  portAllocation: withDefault(oneOf('preserve', 'random'), CONE.portAllocation),
  remapAfterProbe: flag(false),
  inboundRefresh: flag(false),
  maxMappings: integer(16_384, 1, 60_000),
  hairpin: flag(false)
}

/**
 * `current`, overlaid first with the preset for `kind` and then with the other changes
 */
export function natSettings ({ kind, ...changes }: NatSettings & { kind?: NatKind }, current: NatSettings = {}): Required<NatSettings> {
  const preset = kindRule(kind, 'nat.kind')
  const given = Object.entries(changes).filter(([, value]) => value !== undefined)

  return checkOptions('nat', { ...current, ...(preset === undefined ? {} : PRESETS[preset]), ...Object.fromEntries(given) }, RULES)
}
