import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { NODE_FLAGS, peer, target } from '../../src/cli/node-flags.ts'
import { WEB_FLAGS } from '../../src/cli/serve/web-flags.ts'
import { foldList } from '../../src/cli/text.ts'
import { readKeyFile } from '../../src/node/key-file.ts'
import { User, jsonLines } from './helpers.ts'

const ID = '12D3KooWLLKPPMPNoVtenhHVoiF7D4fxfzaHxqtbbrbpimUWpurS'

describe('cli: what people type', () => {
  let user

  beforeEach(() => { user = new User() })
  afterEach(async () => user.leave())

  it('reads a key file in any encoding that a shell or an editor saves', async () => {
    const seed = 'ab'.repeat(32)
    const forms = [`${seed}\n`, `\ufeff${seed}\r\n`, Buffer.from(`\ufeff${seed}\r\n`, 'utf16le'), Buffer.from(`\ufeff${seed}`, 'utf16le').swap16(), Buffer.from(seed, 'utf16le')]

    for (const form of forms) {
      writeFileSync(join(user.home, 'key'), form)
      expect(Buffer.from((await readKeyFile(join(user.home, 'key'))).raw).toString('hex', 0, 32)).to.equal(seed)
    }
  })

  it('takes a peer ID with space around it', () => {
    expect([` ${ID}`, `${ID}\r`, `${ID} \n`].map(word => peer(word, 'PEER').toString())).to.deep.equal([ID, ID, ID])
    expect(target(`/ip4/127.0.0.1/udp/4000/p2p/${ID}\r`).peer.toString()).to.equal(ID)
    expect(peer(`${'AB'.repeat(32)}\r`, 'PEER').toString()).to.equal(peer('ab'.repeat(32), 'PEER').toString())
  })

  it('takes a bare port to listen on, and /dnsaddr to join through', () => {
    for (const port of ['4005', ':4005', 4005]) {
      expect(NODE_FLAGS.listen.rule([port], '--listen').filter(address => address !== '[::]:4005')).to.deep.equal(['0.0.0.0:4005'])
    }

    expect(WEB_FLAGS.web.rule(['443'], '--web')).to.include('0.0.0.0:443')
    expect(() => NODE_FLAGS.listen.rule(['70000'], '--listen')).to.throw(/the port in --listen must be .*65535/)
    expect(NODE_FLAGS.bootstrap.rule([`/dnsaddr/example.org/p2p/${ID}`], '--bootstrap')).to.have.length(1)
  })

  it('stores a VALUE of "-", and says how to store stdin', async () => {
    const { node, flags } = await user.node()
    const { stderr } = await user.run(`put key - ${flags}`, { input: 'piped' })

    expect(stderr).to.include('to store stdin, leave VALUE out')
    expect((await node.services.kademlia.get('key')).map(({ value }) => Buffer.from(value).toString())).to.deep.equal(['-'])
  })

  it('names the other Unicode form of a key that it misses, and warns of a mangled one', async () => {
    const { node, flags } = await user.node()
    await node.services.kademlia.put('caf\u00e9', 'open', { minReplicas: 0 })
    const [other, mangled] = await Promise.all(['cafe\u0301', 'caf\ufffd'].map(async key => user.run(`get ${key} ${flags}`)))

    expect(other.code).to.equal(1)
    expect(other.stderr).to.include('this one is "cafe\\u0301"').and.include('NFC ("caf\\u00e9")').and.not.include('warning')
    expect(mangled.stderr).to.include('warning: KEY holds U+FFFD').and.not.include('NFC')
  })

  it('names a file that is in the way of a folder', async () => {
    mkdirSync(join(user.home, 'a'))
    writeFileSync(join(user.home, 'a', 'file'), '')

    expect((await user.run('id --publisher-key a/file/b/key')).stderr).to.include('ENOTDIR')
  })

  it('folds a status line at its commas', () => {
    const line = 'NAT global at 127.0.0.1:4001, 1 contact in 1 bucket, 0 records (0 B), 1 registered, 0 proxy clients'

    expect(foldList(line, 80)).to.deep.equal(['NAT global at 127.0.0.1:4001, 1 contact in 1 bucket, 0 records (0 B),', '  1 registered, 0 proxy clients'])
    expect(foldList(line, 120)).to.deep.equal([line])
  })
})

describe('cli: id, get --watch and put --keep', () => {
  let user

  beforeEach(() => { user = new User() })
  afterEach(async () => user.leave())

  it('prints the ID that a folder\'s node has, before it first runs and while it does', async () => {
    const before = await user.output('id --data-dir node')
    const { node } = await user.node({ dataDir: join(user.home, 'node') })

    expect([before, await user.output('id --data-dir node')]).to.deep.equal([`${node.peerId}\n`, `${node.peerId}\n`])
  })

  it('renews a value under the publisher\'s ID, and leaves it to serve in the same folder', async () => {
    const { node: { services: { kademlia } }, flags } = await user.node()
    const stores = async (count): Promise<void> => new Promise(resolve => { kademlia.addEventListener('stored', () => --count === 0 && resolve()) })
    const renewed = stores(2)
    const put = user.start(`put key value --keep --ttl 2s --data-dir node ${flags}`)

    await renewed
    put.child.kill('SIGINT')
    expect((await put.exited).code).to.equal(0)

    const again = stores(1)
    user.start(`serve --data-dir node ${flags}`)
    await again

    expect((await kademlia.get('key')).map(({ publisher }) => publisher.toString())).to.deep.equal([jsonLines(await user.output('id --data-dir node --as-publisher --json'))[0].publisher])
  })

  it('prints each state of a watched key, as text and as JSON, and ends with 0 on a signal', async () => {
    const { node: { services: { kademlia } }, flags } = await user.node()
    const [text, json] = ['', '--json'].map(form => user.start(`get key --watch ${form} ${flags}`))
    const next = async (): Promise<string[]> => (await Promise.all([text.stdout.line(/^$/), json.stdout.line()]).then(([, line]) => JSON.parse(line))).values.map(({ value }) => value)

    expect(await next()).to.deep.equal([])
    await kademlia.put('key', 'one\ntwo', { minReplicas: 0 })
    expect(await next()).to.deep.equal(['one\ntwo'])
    await kademlia.delete('key', { minReplicas: 0 })
    expect(await next()).to.deep.equal([])

    text.child.kill('SIGHUP')
    const { code, stdout } = await text.exited
    expect([code, stdout.toString()]).to.deep.equal([0, '\none\\ntwo\n\n\n'])
  })

  it('ends with 1 when the kept value is deleted elsewhere', async () => {
    const { flags } = await user.node()
    const put = user.start(`put key value --keep --ttl 2s ${flags}`)

    await put.stderr.line(/renewing it/)
    await user.output(`delete key ${flags}`)

    expect(await put.exited).to.include({ code: 1 }).and.have.property('stderr').that.includes('stopped renewing')
  })
})
