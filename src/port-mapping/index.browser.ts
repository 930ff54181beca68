import { InvalidParametersError } from '@libp2p/interface'

export function portMapper (): never {
  throw new InvalidParametersError('a browser cannot use portMapping, since it has no UDP; leave it out')
}
