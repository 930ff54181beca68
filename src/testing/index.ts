/**
 * @packageDocumentation
 *
 * A simulated internet, with NATs, on which the production code runs unchanged.
 * It needs no root and opens no real socket. On virtual time, hours pass in
 * seconds and the same seed gives the same run.
 *
 * @example
 *
 * ```TypeScript
 * import { createNetwork } from 'libp2p-tesseras/testing'
 *
 * const network = createNetwork({ seed: 1, link: { delay: 25 } })
 * const server = network.addHost().openSocket(4000)
 * const client = network.addHost({ nat: 'symmetric' }).openSocket()
 *
 * client.send(Uint8Array.of(1), server.address)
 * await network.advance(25)
 * console.log(server.received[0].from) // the NAT's address, and a random port
 * ```
 */

export { NAT_BEHAVIORS, NAT_KINDS } from './nat-kinds.ts'
export { createNetwork } from './network.ts'
export { startServices } from './services.ts'
export { createTestnet } from './testnet.ts'
export type { FirewallInit, Host, HostInit, NarrowHopInit, Nat, RawSocket, ReceiveBufferInit, Site, Traffic } from './api/devices.ts'
export type { Link, LinkInit, LinkStats } from './api/link.ts'
export type { NatBehavior, NatInit, NatKind, NatSettings } from './api/nat.ts'
export type { Fate, NetworkInit, Packet, RunOptions, SimulatedNetwork } from './api/network.ts'
export type { MappedPort, RouterInit } from './api/router.ts'
export type { ServiceFactories, ServicesInit, SimulatedNode } from './services.ts'
export type { Testnet, TestnetInit, TestnetNodeInit } from './testnet.ts'
