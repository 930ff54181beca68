import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { connect } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { expect } from 'aegir/chai'
import { collect } from './exchanges.ts'
import { run, start } from './programs.ts'
import { present, releases } from './versions.ts'
import type { Running } from './programs.ts'
import type { Version } from './versions.ts'

const LISTEN = ['--listen', '127.0.0.1:0']

function fieldsOf (json: object): string[] {
  return Object.entries(json).map(([key, value]) => `${key}: ${Array.isArray(value) ? 'array' : typeof value}`)
}

async function converseWithDaemon (version: Version, lines: string[]): Promise<string[]> {
  const daemon = start(version, ['tesserasd', '--host', '127.0.0.1', '--port', '0', '--bind', '127.0.0.1'])

  try {
    const socket = connect(Number((await daemon.next()).address.split(':')[1]), '127.0.0.1')

    socket.write(`${lines.join('\n')}\n`)

    // a new node has a port and an ID by chance
    return (await collect(socket)).toString().replace(/^(200,new,\w+),\d+,\w+/gm, '$1,PORT,ID').split('\n')
  } finally {
    await daemon.stop()
  }
}

for (const release of releases) {
  describe(`the commands of ${release.name}`, () => {
    let folder: string
    let server: Running
    let ready

    before(async () => {
      folder = await mkdtemp(join(tmpdir(), 'tesseras-'))
      server = start(release, ['tesseras', 'serve', ...LISTEN])
      ready = await server.next()
    })

    after(async () => {
      await server.stop()
      await rm(folder, { recursive: true })
    })

    async function ask (version: Version, words: string[], dataDir = version.name): Promise<{ code: unknown, json: any }> {
      const { code, stdout, stderr } = await run(version, ['tesseras', ...words, ...LISTEN, '--bootstrap', ready.addresses[0], '--data-dir', join(folder, dataDir), '--json'])

      return { code, json: JSON.parse((stdout === '' ? stderr : stdout).split('\n')[0]) }
    }

    it('give the same exit codes and JSON fields', async () => {
      const calls = [['put', 'key', 'value', '--ttl', '1h30m'], ['get', 'key'], ['delete', 'key'], ['get', 'absent'], ['ping', ready.peerId, '--count', '1'], ['doctor'], ['put', 'key', 'value', '--ttl', 'never']]

      for (const words of calls) {
        const [was, now] = await Promise.all([ask(release, words), ask(present, words)])

        expect(now.code, words.join(' ')).to.equal(was.code)
        expect(now.json.name, words.join(' ')).to.equal(was.json.name)
        expect(fieldsOf(now.json), words.join(' ')).to.include.members(fieldsOf(was.json))
      }
    })

    it('give the same fields in the ready and status lines of serve', async () => {
      const serving = start(present, ['tesseras', 'serve', ...LISTEN])

      try {
        expect(fieldsOf(await serving.next())).to.include.members(fieldsOf(ready))
        expect(fieldsOf(await serving.next())).to.include.members(fieldsOf(await server.next()))
      } finally {
        await serving.stop()
      }
    })

    it('leave a publisher key with which the present code deletes their value', async () => {
      const put = await ask(release, ['put', 'mine', 'value'], 'inherited')
      const deleted = await ask(present, ['delete', 'mine'], 'inherited')

      expect([put.code, deleted.code, deleted.json.publisher]).to.deep.equal([0, 0, put.json.publisher])
      expect((await ask(release, ['get', 'mine'])).code).to.equal(1)
    })

    Object.entries({ listen: [release, present], connect: [present, release] }).forEach(([side, [listening, calling]]) => {
      it(`have a ${side} that talks to the present one's other end, by ID`, async () => {
        const flags = [...LISTEN, '--bootstrap', ready.addresses[0]]
        const listener = spawn(process.execPath, [join(listening.root, listening.manifest.bin.tesseras), 'listen', '--json', ...flags], { env: {}, timeout: 60_000 })
        const heard = collect(listener.stdout)
        listener.stdin.end('pong')

        const [line] = await once(createInterface(listener.stderr), 'line')
        const { code, stdout } = await run(calling, ['tesseras', 'connect', JSON.parse(line).peerId, ...flags], 'ping')

        expect([code, stdout, (await heard).toString()]).to.deep.equal([0, 'pong', 'ping'])
      })
    })

    it('get the same replies from tesserasd', async () => {
      const lines = ['new,a,0,global', 'set_id,a,alice', 'put,a,greeting,hello,300', 'get,a,greeting', 'get,a,absent', 'get,b,greeting', 'delete,a', 'quit']
      const [was, now] = await Promise.all([release, present].map(async version => converseWithDaemon(version, lines)))

      expect(was).to.include('204,get,a,greeting,hello')
      expect(now).to.deep.equal(was)
    })
  })
}
