import { execFileSync } from 'node:child_process'
import { chmodSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Host, LabProcess } from './harness/index.ts'

const BINARY = fileURLToPath(new URL('../../src/cli/bin/tesseras.ts', import.meta.url))

// in a mount namespace of its own, so that this machine's files stay as they are
const SET_UP = 'mount --bind "$0/passwd" /etc/passwd && mount --bind "$0/../hosts" /etc/hosts && mount -t tmpfs none /run && mkdir -m 755 /run/sshd && exec sh -ec "$1"'

/**
 * Makes lab hosts look like people's machines: each has a home folder, `tesseras` on its PATH, and an ssh key for the user alice
 */
export class Machines {
  private readonly folder = mkdtempSync(join(tmpdir(), 'tesseras-machines-'))

  constructor (names: Record<string, string> = {}) {
    chmodSync(this.folder, 0o755)
    mkdirSync(this.path('bin'))
    writeFileSync(this.path('bin/tesseras'), `#!/bin/sh\nexec '${process.execPath}' '${BINARY}' "$@"\n`, { mode: 0o755 })
    writeFileSync(this.path('hosts'), Object.entries({ localhost: '127.0.0.1', ...names }).map(([name, ip]) => `${ip} ${name}\n`).join(''))
    ;['host-key', 'user-key'].forEach(name => execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', this.path(name)]))
  }

  /**
   * Runs a shell script as the host's own user
   */
  shell (host: Host, script: string, input?: string | Uint8Array): LabProcess {
    const home = this.path(host.namespace.name)

    if (mkdirSync(join(home, '.ssh'), { recursive: true }) != null) {
      writeFileSync(join(home, 'passwd'), `root:*:0:0::${home}:/bin/sh\nalice:*:61000:61000::/:/bin/sh\nsshd:*:61001:61001::/run/sshd:/bin/false\n`)
      writeFileSync(join(home, '.ssh/id_ed25519'), readFileSync(this.path('user-key')), { mode: 0o600 })
      writeFileSync(join(home, '.ssh/known_hosts'), `home ${readFileSync(this.path('host-key.pub'), 'utf8')}`)
    }

    const env = { HOME: home, SHELL: '/bin/sh', PATH: this.path('bin') + delimiter + process.env.PATH, NODE_COMPILE_CACHE: join(tmpdir(), 'tesseras-compile-cache'), TESSERAS_BOOTSTRAP: undefined, TESSERAS_NETWORK_KEY: undefined, SSH_AUTH_SOCK: undefined }

    return host.spawn(['unshare', '--mount', 'sh', '-c', SET_UP, home, script], { cwd: home, env, input })
  }

  /**
   * OpenSSH's own server, on port 22 of the host's loopback
   */
  async startSshd (host: Host): Promise<LabProcess> {
    const settings = ['ListenAddress=127.0.0.1', `HostKey=${this.path('host-key')}`, `AuthorizedKeysFile=${this.path('user-key.pub')}`, 'AllowUsers=alice', 'PasswordAuthentication=no', 'StrictModes=no', 'PidFile=none']
    const sshd = this.shell(host, `exec "$(command -v sshd || echo sshd)" -D -e -f /dev/null ${settings.map(setting => `-o '${setting}'`).join(' ')}`)
    await sshd.stderr.line(/Server listening/)

    return sshd
  }

  close (): void {
    rmSync(this.folder, { recursive: true, force: true })
  }

  private path (name: string): string {
    return join(this.folder, name)
  }
}
