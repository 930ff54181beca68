/**
 * The commit of every release, oldest first. To guard another, add its line.
 */
export const RELEASES = [
  'a62df286fd2dc72a45aef654f7044c4eac3625f0'
]
