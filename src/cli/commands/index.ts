import type { Command } from '../command.ts'

export interface CommandEntry {
  summary: string
  load(): Promise<{ command: Command }>
}

/**
 * A command's code loads only when it is called
 */
export const COMMANDS: Record<string, CommandEntry> = {
  serve: { summary: 'Run a node until it is stopped', load: async () => import('./serve.ts') },
  put: { summary: 'Store a value under a key', load: async () => import('./put.ts') },
  get: { summary: 'Fetch the values under a key', load: async () => import('./get.ts') },
  delete: { summary: 'Remove your values from a key', load: async () => import('./delete.ts') },
  expose: { summary: 'Share a TCP port, and print the ticket to it', load: async () => import('./expose.ts') },
  forward: { summary: 'Reach a shared TCP port by its ticket, through a local port', load: async () => import('./forward.ts') },
  listen: { summary: 'Wait for a peer, and join it to stdin and stdout', load: async () => import('./listen.ts') },
  connect: { summary: 'Reach a listening peer, and join it to stdin and stdout', load: async () => import('./connect.ts') },
  id: { summary: 'Print the ID of a data folder\'s node, or yours as a publisher', load: async () => import('./id.ts') },
  ping: { summary: 'Measure the round trip to a peer, and show the path', load: async () => import('./ping.ts') },
  doctor: { summary: 'Find out why this machine cannot connect', load: async () => import('./doctor.ts') },
  'build-addons': { summary: 'Compile the fast path, if the install did not', load: async () => import('./build-addons.ts') },
  interop: { summary: 'Check how a node of any implementation speaks the wire protocol', load: async () => import('./interop.ts') },
  demo: { summary: 'Take a tour of a simulated network with NATs', load: async () => import('./demo.ts') }
}
