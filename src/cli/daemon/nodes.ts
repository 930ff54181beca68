import { MemoryDatastore } from 'datastore-core/memory'
import { CapacityError } from '../../base/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { createNode } from '../../node/create-node.ts'
import { tesseras } from '../../tesseras.ts'
import { formatAddress, toNodeId } from '../../wire/index.ts'
import type { CreateNodeInit, TesserasNode } from '../../node/create-node.ts'
import type { NodeId } from '../../wire/index.ts'

const MAX_NODES = 1024

export interface Hosted {
  readonly node: TesserasNode
  readonly id: NodeId
  readonly port: number

  /**
   * What it keeps when it gets another ID
   */
  readonly init: CreateNodeInit
}

/**
 * The daemon's nodes, by name
 */
export class Nodes {
  private readonly bind: string
  private readonly options: CreateNodeInit

  /**
   * A change to a node replaces its promise, so other clients wait for it and never see a node half made
   */
  private readonly slots = new Map<string, Promise<Hosted | undefined>>()
  private closed = false

  constructor (bind: string, options: CreateNodeInit) {
    const { connectionManager, ...ofServices } = this.options = { ...options, v0: true }
    this.bind = bind

    // bad options should stop the daemon at its start, and not fail each `new`
    tesseras(ofServices)
  }

  async get (name: string): Promise<Hosted | undefined> {
    return this.slots.get(name)
  }

  names (): string[] {
    return [...this.slots.keys()]
  }

  /**
   * Resolves with nothing if the name is taken
   */
  async create (name: string, port: number, global: boolean): Promise<Hosted | undefined> {
    if (this.closed || (this.slots.size >= MAX_NODES && !this.slots.has(name))) {
      throw new CapacityError(this.closed ? 'the daemon is stopping' : `the daemon runs at most ${MAX_NODES} nodes`)
    }

    let created: Hosted | undefined

    await this.change(name, async current => current ?? (created = await this.launch(port, { datastore: new MemoryDatastore(), nat: global ? 'global' : this.options.nat })))

    return created
  }

  /**
   * Starts the node again on the same port, with its contacts and signed records
   */
  async setSeed (name: string, seed: string): Promise<Hosted | undefined> {
    return this.change(name, async current => {
      await current?.node.stop()

      return current == null ? undefined : this.launch(current.port, { ...current.init, seed })
    })
  }

  async delete (name: string): Promise<void> {
    await this.change(name, async current => {
      await current?.node.stop()

      return undefined
    })
  }

  async close (): Promise<void> {
    this.closed = true
    await Promise.all(this.names().map(async name => this.delete(name)))
  }

  private async change (name: string, step: (current?: Hosted) => Promise<Hosted | undefined>): Promise<Hosted | undefined> {
    const result = this.get(name).then(step)
    const slot: Promise<Hosted | undefined> = result.catch(() => undefined).then(hosted => {
      if (hosted == null && this.slots.get(name) === slot) {
        this.slots.delete(name)
      }

      return hosted
    })

    this.slots.set(name, slot)

    return result
  }

  private async launch (port: number, init: CreateNodeInit): Promise<Hosted> {
    const node = await createNode({ ...this.options, ...init, listen: [formatAddress({ host: this.bind, port })] })

    return { node, init, id: toNodeId(node.peerId), port: port === 0 ? endpointOf(node.services).localAddresses()[0].port : port }
  }
}
