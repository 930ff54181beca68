const ADVICE = new Map([
  ['EADDRINUSE', 'the port is in use; stop the other program or choose another port'],
  ['EADDRNOTAVAIL', 'this host has no such address'],
  ['EACCES', 'permission denied; choose a port above 1023'],
  ['EAFNOSUPPORT', 'this host does not support that address family'],
  ['ENOTFOUND', 'the name has no address']
])

export function describeBindFailure (cause: unknown): string {
  const { code = '', message } = cause as Error & { code?: string }

  return ADVICE.get(code) ?? message
}

/**
 * Whether a node or a server failed to start because another has its port
 */
export function isPortInUse ({ cause }: Error): boolean {
  return (cause as NodeJS.ErrnoException | undefined)?.code === 'EADDRINUSE'
}
