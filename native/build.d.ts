export const ADDONS: ReadonlyArray<'socket' | 'cipher'>
export function build (name: string, output?: string, flags?: string[]): void
