import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { readConfig } from '../../src/cli/config.ts'
import { NODE_FLAGS } from '../../src/cli/node-flags.ts'
import { LOOPBACK, User } from './helpers.ts'

const TEXT = JSON.stringify({ networkKey: 'sésame', bootstrap: '127.0.0.1:4000', 'data-dir': 'state', metrics: 9464, kademlia: { replicas: 3 } }, null, 2)

describe('cli: --config', () => {
  let user, path

  async function read (content): Promise<any> {
    writeFileSync(path, content)
    const { given, options } = await readConfig(path, NODE_FLAGS, async () => ['metrics'])

    return { ...Object.fromEntries([...given].map(([name, { value }]) => [name, value])), options }
  }

  beforeEach(() => {
    user = new User()
    path = join(user.home, 'config.json')
  })

  afterEach(async () => user.leave())

  Object.entries({
    'UTF-8': TEXT,
    'a byte-order mark and CRLF': `\ufeff${TEXT.replaceAll('\n', '\r\n')}`,
    'comments and trailing commas': `// a node\n${TEXT.replace('{\n', '{ /* "nat": "cone", */\n').replace('3\n', '3, // enough\n').replace(/\n}$/, ',\n}')}`,
    'UTF-16LE': Buffer.from(`\ufeff${TEXT}`, 'utf16le'),
    'UTF-16BE': Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16(),
    'UTF-16LE with no mark': Buffer.from(TEXT, 'utf16le'),
    'UTF-16BE with no mark': Buffer.from(TEXT, 'utf16le').swap16()
  }).forEach(([form, content]) => {
    it(`reads ${form}`, async () => {
      expect(await read(content)).to.deep.equal({ 'network-key': 'sésame', bootstrap: ['127.0.0.1:4000'], 'data-dir': 'state', options: { kademlia: { replicas: 3 } } })
    })
  })

  it('names what is wrong with a file', async () => {
    await expect(read('{"bootstarp": []}')).to.be.rejectedWith('unknown key "bootstarp"; did you mean bootstrap?')
    await expect(read('{\n"nat": "cone"\n"v0": true}')).to.be.rejectedWith(/is not JSON: comma expected on line 3$/)
    await expect(read('{ /* one\r\ntwo */\r\n"nat": cone}')).to.be.rejectedWith(/is not JSON: invalid symbol on line 3$/)
    await expect(read('')).to.be.rejectedWith(/is not JSON: value expected on line 1$/)
    await expect(read('[]')).to.be.rejectedWith('must hold a JSON object')
    await expect(read(Buffer.from(TEXT, 'latin1'))).to.be.rejectedWith('neither UTF-8 nor UTF-16')
  })

  it('takes // in a string for text', async () => {
    expect((await read('{"networkKey": "a//b/*c*/,}"}'))['network-key']).to.equal('a//b/*c*/,}')
  })

  it('finds a path from the file\'s folder, and one with ~ from the home folder', async () => {
    mkdirSync(join(user.home, 'etc'))
    writeFileSync(join(user.home, 'etc', 'near.json'), '{"dataDir": "state"}')
    writeFileSync(join(user.home, 'etc', 'home.json'), '{"dataDir": "~/node"}')
    await Promise.all(['id --config etc/near.json', 'id --config=~/etc/home.json', 'id --publisher-key=~/k'].map(async line => user.output(line)))

    expect(['etc/state/identity', 'node/identity', 'k', '~', 'etc/~'].map(name => existsSync(join(user.home, name)))).to.deep.equal([true, true, true, false, false])
  })

  it('warns of a variable in a path, which it does not expand', async () => {
    writeFileSync(path, '{"dataDir": "$HOME/node"}')

    expect((await user.run('id --config config.json')).stderr).to.include('dataDir in config.json is taken as written, $HOME/node').and.include('this one is new')
  })

  it('goes on using a folder that was made under ./~, with a warning', async () => {
    const id = await user.output('id --data-dir ./~/node')
    writeFileSync(path, '{"dataDir": "~/node"}')
    const { stdout, stderr } = await user.run('id --config config.json')

    expect(stdout.toString()).to.equal(id)
    expect(stderr).to.match(/warning: dataDir in config.json means .*\/node, but .*\/~\/node exists and is used/)
  })

  it('never quotes a damaged file, which may hold a secret', async () => {
    const error = await read('{"networkKey": hunter2}').catch(error => error)

    expect(error.message).to.include('is not JSON').and.not.to.include('unter2')
  })

  it('names a typo in a service\'s options', async () => {
    writeFileSync(path, '{"natProxy": {"maxClient": 5}}')

    const { code, stderr } = await user.run(`serve ${LOOPBACK} --config config.json`)
    expect(code).to.equal(2)
    expect(stderr).to.match(/^tesseras: natProxy has no option "maxClient"; it takes .*\n$/)
  })

  it('gives way to the environment, and that to the command line', async () => {
    const { node } = await user.node({ networkKey: 'right' })
    writeFileSync(path, JSON.stringify({ listen: '127.0.0.1:0', json: true, ttl: '1h', networkKey: 'wrong', nodeManager: { joinTimeout: 2000 } }))

    const env = { TESSERAS_NETWORK_KEY: 'right', TESSERAS_BOOTSTRAP: '127.0.0.1:bad' }
    const stdout = await user.output(`put key value --config config.json --bootstrap ${node.getMultiaddrs()[0]}`, { env })
    expect(JSON.parse(stdout)).to.include({ replicas: 1, ttl: 3_600_000 })
  })
})
