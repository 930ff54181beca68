import { createRequire } from 'node:module'

/**
 * As in the files of native/
 */
const INTERFACE_VERSION = 1

export type Handle = object

export interface OpenSocket {
  readonly handle: Handle
  readonly port: number
  readonly receiveBufferSize: number
}

/**
 * `bytes` is one packet, or several of `segmentSize` bytes of which the last may be shorter. `local` is the address that they came to.
 */
export type MessageHandler = (bytes: Uint8Array, segmentSize: number, host: string, port: number, local: string) => void

/**
 * native/socket.c. No function throws: a failure is a negative error number.
 */
export interface SocketAddon {
  /**
   * Fails with ENOPROTOOPT on a kernel that lacks an option. `onWritable` is called once after a send has failed with EAGAIN.
   */
  open(host: string, port: number, bufferSize: number, onMessage: MessageHandler, onWritable: () => void): OpenSocket | number

  /**
   * The kernel cuts `bytes` into packets of `segmentSize`. Returns 0 if it has taken them all.
   */
  send(socket: Handle, bytes: Uint8Array, segmentSize: number, host: string, port: number, source: string | undefined, ttl: number | undefined, dontFragment: boolean): number
  close(socket: Handle): void
}

/**
 * native/cipher.c. Both work in place on a box that ends in the tag, and return whether they did.
 */
export interface CipherAddon {
  seal(key: Uint8Array, nonce: Uint8Array, box: Uint8Array): boolean
  open(key: Uint8Array, nonce: Uint8Array, box: Uint8Array): boolean
}

export interface Addons {
  socket: SocketAddon
  cipher: CipherAddon
}

/**
 * An addon, or why there is none. `buildable` if building it would help.
 */
export interface Loaded<Addon> {
  readonly addon?: Addon
  readonly obstacle?: string
  readonly buildable?: boolean
}

const loaded = new Map<keyof Addons, Loaded<unknown>>()

function load<Name extends keyof Addons> (name: Name): Loaded<Addons[Name]> {
  // Bun and Deno load addons, but lack the libuv and the OpenSSL that these call
  if (process.platform !== 'linux' || process.versions.bun != null || process.versions.deno != null) {
    return { obstacle: 'it is only for Node.js on Linux' }
  }

  try {
    // a bundler that writes CommonJS leaves import.meta empty
    const addon: Addons[Name] & { version: number } = createRequire(import.meta.url ?? __filename)(`#tesseras-native/${name}.node`)

    return addon.version === INTERFACE_VERSION ? { addon } : { obstacle: 'it was built for another version of this package', buildable: true }
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException

    return code === 'MODULE_NOT_FOUND'
      ? { obstacle: 'it is not built', buildable: true }
      : { obstacle: `it does not load (${message.split('\n')[0]})`, buildable: code === 'ERR_DLOPEN_FAILED' }
  }
}

export function loadAddon<Name extends keyof Addons> (name: Name): Loaded<Addons[Name]> {
  if (process.env.TESSERAS_FAST_PATH === '0') {
    return { obstacle: 'TESSERAS_FAST_PATH is 0' }
  }

  loaded.set(name, loaded.get(name) ?? load(name))

  return loaded.get(name) as Loaded<Addons[Name]>
}
