import type { Command } from '../command.ts'

export interface CommandEntry {
  summary: string
  load(): Promise<{ command: Command }>
}

/**
 * A command's code loads only when it is called
 */
export const COMMANDS: Record<string, CommandEntry> = {
}
