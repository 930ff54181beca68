import { checkOptions, flag, integer } from '../base/index.ts'
import { DEFAULT_CAPS } from '../endpoint/internal.ts'
import { GUESSES_PER_PUNCH, SOCKETS_PER_PUNCH } from './punch/budget.ts'
import { RENDEZVOUS_RANGE } from './registration/registrar.ts'
import { DtunService } from './service.ts'
import type { Dtun, DtunComponents, DtunInit } from './interface.ts'

export { NotRegisteredError } from './errors.ts'

export function dtun (init: DtunInit = {}): (components: DtunComponents) => Dtun {
  const options = checkOptions('dtun', init, {
    register: flag(true),
    rendezvousCount: integer(3, 1, RENDEZVOUS_RANGE),
    serve: flag(true),
    maxRegistrations: integer(DEFAULT_CAPS['dtun.maxRegistrations']),
    maxRegistrationsPerAddress: integer(DEFAULT_CAPS['dtun.maxRegistrationsPerAddress']),
    rememberClients: flag(false),
    registrationLifetime: integer(300_000, 5_000),
    openerTtl: integer(5, 1, 255),
    maxMappings: integer(3 * SOCKETS_PER_PUNCH, 0),
    maxGuesses: integer(3 * GUESSES_PER_PUNCH, 0)
  })

  return (components) => new DtunService(components, options)
}
