import { readdirSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { LOOPBACK, User, jsonLines } from './helpers.ts'

const BINARY = Buffer.from([0xff, 0x00, 0x0a, 0x1b])

describe('cli: put, get and delete', () => {
  let user

  beforeEach(() => { user = new User() })
  afterEach(async () => user.leave())

  it('work at once with 2 and then 3 processes on loopback', async () => {
    const first = user.start(`serve ${LOOPBACK}`)
    const flags = `${LOOPBACK} ${/--bootstrap .*/.exec(await first.stdout.line(/join from this machine/))[0]}`

    expect(await user.output(`put greeting hello ${flags}`)).to.equal('stored for 5m, confirmed by 1 node\n')
    expect(await user.output(`get greeting ${flags}`)).to.equal('hello')

    const { addresses } = JSON.parse(await user.start(`serve --json ${flags}`).stdout.line())
    const env = { TESSERAS_BOOTSTRAP: addresses[0] }

    await user.output(`put greeting --unique ${LOOPBACK}`, { env, input: BINARY })
    expect((await user.run(`get greeting ${flags}`)).stdout).to.deep.equal(BINARY)
  })

  it('count runs at the same time as one publisher, and delete only its values', async () => {
    const { node, flags } = await user.node()
    const values = async (): Promise<string[]> => (await node.services.kademlia.get('key')).map(({ value }) => Buffer.from(value).toString())

    await node.services.kademlia.put('key', 'theirs', { minReplicas: 0 })
    await Promise.all(['one', 'two'].map(async value => user.output(`put key ${value} ${flags}`)))
    expect(await values()).to.have.members(['theirs', 'one', 'two'])

    expect(await user.output(`delete key ${flags}`)).to.equal('found and deleted 2 values; the delete is confirmed by 1 node\n')
    expect(await values()).to.deep.equal(['theirs'])

    const folder = join(user.home, '.config', 'tesseras')
    expect(readdirSync(folder)).to.deep.equal(['publisher'])
    expect(statSync(join(folder, 'publisher')).mode & 0o077).to.equal(0)
  })

  it('say when a delete finds nothing, and make no key for it', async () => {
    const { flags } = await user.node()
    writeFileSync(join(user.home, 'other'), '01'.repeat(32))

    const [other, ...keyless] = await Promise.all(['--publisher-key other', '--publisher-key keys/mistyped', ''].map(async key => user.run(`delete key ${key} ${flags}`)))

    expect(other.stdout.toString()).to.match(/^found none of your values/)
    expect(keyless.map(({ code, stderr }) => [code, stderr.includes('there is no key file')])).to.deep.equal([[1, true], [1, true]])
    expect(readdirSync(user.home)).to.deep.equal(['other'])
  })

  it('leave every serving node with the value, and no routing table with the command', async () => {
    const { node, flags } = await user.node()
    const others = [await user.node({ bootstrap: node.getMultiaddrs() }), await user.node({ bootstrap: node.getMultiaddrs() })]

    await user.output(`put key value --nat global ${flags}`)

    for (const { services: { udpEndpoint } } of [node, ...others.map(({ node }) => node)]) {
      const { records, churn } = udpEndpoint.getStats()

      expect([records.held, churn.added]).to.deep.equal([1, 2])
    }
  })

  it('print several values one a line, and carry any bytes in JSON', async () => {
    const { node, flags } = await user.node()
    await node.services.kademlia.put('key', BINARY, { minReplicas: 0 })
    await node.services.kademlia.put('key', '\ufefftwo\nlines', { minReplicas: 0 })

    const [text, json] = await Promise.all([user.output(`get key ${flags}`), user.output(`get key --json ${flags}`)])
    expect(text).to.equal('\ufefftwo\\nlines\n\\xff\\x00\\n\\x1b\n')
    expect(jsonLines(json).map(({ value, encoding, publisher }) => [Buffer.from(value, encoding), publisher])).to.deep.equal(
      [Buffer.from('\ufefftwo\nlines'), BINARY].map(value => [value, node.peerId.toString()])
    )
  })

  it('exit with 1 for a miss, and quietly when the reader has gone', async () => {
    const { node, flags } = await user.node()
    await node.services.kademlia.put('key', 'value', { minReplicas: 0 })

    const unread = user.start(`get key ${flags}`)
    unread.child.stdout.destroy()

    expect(await user.run(`get other ${flags}`)).to.include({ code: 1, stderr: 'tesseras: found no value under "other"\n' })
    expect(await unread.exited).to.include({ code: 0, stderr: '' })
  })
})
