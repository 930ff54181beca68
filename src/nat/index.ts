import { checkOptions, oneOf, optional } from '../base/index.ts'
import { NatDetectorService } from './service.ts'
import type { NatDetector, NatDetectorComponents, NatDetectorInit } from './interface.ts'

export function natDetector (init: NatDetectorInit = {}): (components: NatDetectorComponents) => NatDetector {
  const { nat } = checkOptions('natDetector', init, { nat: optional(oneOf('unknown', 'global', 'nat', 'cone', 'symmetric')) })

  return (components) => new NatDetectorService(components, nat)
}
