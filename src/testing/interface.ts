export type * from './api/host.ts'
export type * from './api/link.ts'
export type * from './api/nat.ts'
export type * from './api/network.ts'
