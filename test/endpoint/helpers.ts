import { udpEndpoint } from '../../src/index.ts'
import { createNetwork, startServices } from '../../src/testing/index.ts'
import { encode } from '../../src/wire/codec.ts'
import { encodeEnvelope } from '../../src/wire/envelope.ts'
import { ZERO_ID, idFromBytes } from '../../src/wire/id.ts'

export function simulate (seed, link = {}): any {
  return createNetwork({ seed, link: { delay: 20, ...link } })
}

/**
 * A node that is nothing but an endpoint
 */
export async function addEndpoint (network, init = {}, where = {}, services = {}): Promise<any> {
  const host = 'platform' in where ? where : network.addHost(where)
  const node = await network.run(startServices(host, { udpEndpoint: udpEndpoint({ platform: host.platform, ...init }) }, services))

  return Object.assign(node.services.udpEndpoint, { node, host, contact: { id: node.services.udpEndpoint.id, address: { host: host.ip, port: node.port } } })
}

export async function connect (network, from, to): Promise<any> {
  return network.run(from.channels.connect(to.id, { hints: [to.contact.address] }))
}

/**
 * A bare socket with a key, which writes signed packets by hand
 */
export function addStranger (network, where = {}): any {
  const host = 'platform' in where ? where : network.addHost(where)
  const signer = host.platform.crypto.signer(network.random.bytes(32))
  const id = idFromBytes(signer.publicKey)
  const seal = (code, body, { destination = ZERO_ID, flags = 1 } = {}): Uint8Array => encodeEnvelope({ code, flags, source: id, destination }, body, bytes => signer.sign(bytes))

  return {
    id,
    host,
    signer,
    seal,
    socket: host.openSocket(),
    request: ({ request }, value, header): Uint8Array => seal(request.code, Buffer.concat([network.random.bytes(4), encode(request.body, value)]), header)
  }
}
