import { InvalidParametersError } from '@libp2p/interface'
import { portableBackend } from '../crypto/portable.ts'
import { loadSodiumBackend } from '../crypto/sodium.ts'
import { loadAddon } from './native/addons.ts'
import { withNativeCipher } from './native/cipher.ts'
import { systemWeb } from './node-web.ts'
import { systemClock, systemNetwork, systemRandom } from './node.ts'
import type { Platform } from './interface.ts'
import type { CryptoBackend } from '../crypto/backend.ts'

let sodium: CryptoBackend | undefined

function fastestBackend (fastPath: boolean): CryptoBackend {
  sodium ??= loadSodiumBackend() ?? portableBackend

  const addon = fastPath && sodium !== portableBackend ? loadAddon('cipher').addon : undefined

  return addon == null ? sodium : withNativeCipher(sodium, addon)
}

/**
 * Fills in from this machine what `given` leaves out. The crypto back end is
 * sodium-native where it loads, unless the `crypto` option says otherwise.
 */
export function choosePlatform (given?: Partial<Platform>, wanted?: 'native' | 'portable', fastPath = false): Platform {
  const crypto = wanted === 'portable' ? portableBackend : given?.crypto ?? fastestBackend(fastPath)

  if (wanted === 'native' && crypto === portableBackend) {
    throw new InvalidParametersError('udpEndpoint.crypto is "native", but the optional dependency sodium-native is not installed or does not load')
  }

  // a host on a simulated network must never open a real socket
  const web = given?.web ?? (given?.network == null ? systemWeb : undefined)

  return { clock: given?.clock ?? systemClock, random: given?.random ?? systemRandom, network: given?.network ?? systemNetwork, crypto, web }
}
