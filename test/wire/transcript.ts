import { Calls, Registrations } from '../../src/dtun/statements.ts'
import { udpEndpoint } from '../../src/index.ts'
import { signRecord } from '../../src/kademlia/record.ts'
import { keyFromSeed } from '../../src/node/keys.ts'
import { createNetwork, startServices } from '../../src/testing/index.ts'
import { encode } from '../../src/wire/codec.ts'
import { statement } from '../../src/wire/messages/dtun.ts'
import { record } from '../../src/wire/messages/records.ts'
import { Ping } from '../../src/wire/messages/routing.ts'
import { fromHex, toHex } from '../helpers/backends.ts'

async function start (network, crypto, { seed, host: ip, ephemeral, random }, networkKey): Promise<any> {
  const host = network.addHost({ ip })
  const platform = { ...host.platform, crypto, random: { bytes: () => fromHex(ephemeral), uint32: () => random } }
  const { services } = await network.run(startServices(host, { udpEndpoint: udpEndpoint({ platform, networkKey }) }, { privateKey: keyFromSeed(fromHex(seed)) }))

  return services.udpEndpoint
}

/**
 * The packets of a signed Ping, a handshake and its first Challenge, as two real endpoints send them
 */
export async function transcript (crypto, { alice, bob }, networkKey): Promise<Record<string, string>> {
  const network = createNetwork()
  const [a, b] = [await start(network, crypto, alice, networkKey), await start(network, crypto, bob, networkKey)]
  const address = { host: bob.host, port: 4000 }
  const packets = []
  network.tap(({ data }) => packets.push(toHex(data)))

  await network.run(a.rpc.request(Ping, { id: b.id, address }, {}))
  await network.run(a.channels.connect(b.id, { hints: [address] }))
  await network.advance(100)

  return Object.fromEntries(['ping', 'pingReply', 'initiation', 'response', 'challenge', 'challengeReply'].map((name, i) => [name, packets[i]]))
}

/**
 * What Alice signs for others to pass on
 */
export function signedByAlice (crypto, { alice, bob }, { registration, punchCall, value }): Record<string, string> {
  const signer = crypto.signer(fromHex(alice.seed))
  const body = { space: value.space, key: fromHex(value.key), value: fromHex(value.value) }

  return {
    registration: toHex(encode(statement, Registrations.sign({ signer }, alice.id, registration))),
    punchCall: toHex(encode(statement, Calls.sign({ signer }, bob.id, { ...punchCall, token: fromHex(punchCall.token), challenge: fromHex(punchCall.challenge) }))),
    value: toHex(encode(record, signRecord(signer, { ...value, keyId: value.place }, body)))
  }
}
