import { accessor } from '../base/index.ts'
import type { AddressState, TableEntry } from './entry.ts'
import type { Table } from './table.ts'

export { defaultScope } from './addresses.ts'
export type { AddressState, TableEntry } from './entry.ts'
export type { Table } from './table.ts'

/**
 * What other services call on the node graph
 */
export interface Graph {
  readonly table: Table

  /**
   * Notes an answer from a known address
   */
  touch(entry: TableEntry, state: AddressState, date: number): void
}

export const graphSymbol = Symbol('nodeGraph')
export const graphOf = accessor<Graph>(graphSymbol)
