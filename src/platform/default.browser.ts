import { InvalidParametersError } from '@libp2p/interface'
import { nobleBackend } from '../crypto/noble.ts'
import { pageClock } from './browser/clock.ts'
import { pageNetwork, pageRandom } from './browser/host.ts'
import { pageWeb } from './browser/web.ts'
import type { Platform } from './interface.ts'

/**
 * Fills in from the browser what `given` leaves out
 */
export function choosePlatform (given?: Partial<Platform>, wanted?: 'native' | 'portable'): Platform {
  const crypto = wanted === 'portable' ? nobleBackend : given?.crypto ?? nobleBackend

  if (wanted === 'native' && crypto === nobleBackend) {
    throw new InvalidParametersError('udpEndpoint.crypto is "native", but a browser runs no native code; leave it out')
  }

  // the browser's build leaves out the code that punches holes
  if (given?.network != null && given.network.obstacle == null) {
    throw new InvalidParametersError('the build for browsers cannot use the sockets of platform.network; bundle for Node, or leave it out')
  }

  return { clock: given?.clock ?? pageClock, random: given?.random ?? pageRandom, network: given?.network ?? pageNetwork, crypto, web: given?.web ?? pageWeb }
}
