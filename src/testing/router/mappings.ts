import { below } from '../../base/index.ts'
import { sameAddress } from '../../wire/index.ts'
import type { Address } from '../../wire/index.ts'
import type { MappedPort } from '../api/router.ts'
import type { PublishedPorts } from '../published-ports.ts'
import type { World } from '../world.ts'

const FIRST_PORT = 1024

export interface RouterMapping extends MappedPort {
  /**
   * PCP's, in hex
   */
  readonly nonce?: string
}

/**
 * The ports that a router has mapped on request, by whichever protocol
 */
export class RouterMappings {
  private readonly world: World
  private readonly published: PublishedPorts
  private readonly byPort = new Map<number, RouterMapping>()
  private startedAt: number

  constructor (world: World, published: PublishedPorts) {
    this.world = world
    this.published = published
    this.startedAt = world.scheduler.now()
  }

  /**
   * The seconds for which it has kept its state
   */
  get epoch (): number {
    return Math.floor((this.world.scheduler.now() - this.startedAt) / 1000)
  }

  all (): RouterMapping[] {
    return [...this.byPort.values()].filter(({ expires }) => expires > this.world.scheduler.now())
  }

  at (port: number): RouterMapping | undefined {
    return this.all().find(({ outsidePort }) => outsidePort === port)
  }

  of (socket: Address): RouterMapping | undefined {
    return this.all().find(({ inside }) => sameAddress(inside, socket))
  }

  isFree (port: number): boolean {
    return port >= FIRST_PORT && !this.published.has(port, this.world.scheduler.now())
  }

  /**
   * The port that the socket has already, or else the suggested one, or else any
   */
  choose (socket: Address, suggested: number): number {
    let port = suggested

    while (!this.isFree(port)) {
      port = below(this.world.chance, 65_536)
    }

    return this.of(socket)?.outsidePort ?? port
  }

  set (mapping: Omit<RouterMapping, 'expires'>, seconds: number): void {
    const expires = this.world.scheduler.now() + seconds * 1000

    this.byPort.set(mapping.outsidePort, { ...mapping, expires })
    this.published.add(mapping.outsidePort, mapping.inside, expires)
  }

  remove ({ outsidePort }: MappedPort): void {
    this.byPort.delete(outsidePort)
    this.published.remove(outsidePort)
  }

  restart (): void {
    this.all().forEach(mapping => { this.remove(mapping) })
    this.startedAt = this.world.scheduler.now()
  }
}
