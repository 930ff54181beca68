import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { connect } from 'node:net'
import { createInterface } from 'node:readline'
import { Duplex } from 'node:stream'
import { setImmediate } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { MAX_LINE_LENGTH, converse } from '../../src/cli/daemon/conversation.ts'
import { Daemon } from '../../src/cli/daemon/daemon.ts'
import { systemClock, systemNetwork, systemRandom } from '../../src/platform/node.ts'
import { RustNode } from '../v0/rust-node.ts'

const ALICE = 'd5bf4a3fcce717b0388bcc2749ebc148ad9969b23f45ee1b605fd58778576ac4'
const BINARY = fileURLToPath(new URL(`../../src/cli/bin/tesserasd${import.meta.url.slice(-3)}`, import.meta.url))

async function open (port): Promise<any> {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true })
  const lines = createInterface(socket).on('error', () => {})[Symbol.asyncIterator]()
  const next = async (): Promise<string | undefined> => lines.next().then(({ value }) => value, () => undefined)

  expect(await next()).to.equal('tesserasd ready')

  return {
    socket,
    next,
    async ask (line) {
      socket.write(`${line}\n`)

      return next()
    }
  }
}

describe('tesserasd', () => {
  let daemon, port, client

  async function create (name, mode = ''): Promise<{ port: number, id: string }> {
    const reply = await client.ask(`new,${name},0${mode}`)
    expect(reply).to.match(new RegExp(`^200,new,${name},\\d+,[0-9a-f]{64}$`))

    return { port: Number(reply.split(',')[3]), id: reply.split(',')[4] }
  }

  async function expectReplies (script: string[][]): Promise<void> {
    for (const [line, reply] of script) {
      expect(await client.ask(line)).to.equal(reply)
    }
  }

  beforeEach(async () => {
    daemon = new Daemon('127.0.0.1', { nodeManager: { joinTimeout: 1000 } })
    ;({ port } = await daemon.listen({ host: '127.0.0.1', port: 0 }))
    client = await open(port)
  })

  afterEach(async () => daemon.close())

  it('gives the replies of the Rust daemon on a lone node', async () => {
    expect(await client.ask('list')).to.equal('200,list,')
    const a = await create('a', ',global')
    const b = await create('b')

    await expectReplies([
      [`new,a,${b.port}`, `403,new,a,${b.port},already exists`],
      ['put,a,key,one,300', '203,put,a,key'],
      ['set_id,a,alice', `205,set_id,a,${ALICE}`],
      ['put,a,key,twö,300', '203,put,a,key'],
      ['get,a,key', '204,get,a,key,one;twö'],
      ['get,a,absent', '204,get,a,absent,'],
      ['dump,a', `200,dump,a,id=${ALICE},nat=Global,rt=0,peers=0,storage=2`],
      ['dump,b', `200,dump,b,id=${b.id},nat=Unknown,rt=0,peers=0,storage=0`],
      ['list', `200,list,a=d5bf4a3f rt=0 storage=2;b=${b.id.slice(0, 8)} rt=0 storage=0`],
      ['put,a,key,,0', '203,put,a,key'],
      ['get,a,key', '204,get,a,key,one']
    ])

    expect(await client.ask(`new,c,${a.port}`)).to.match(new RegExp(`^402,new,c,${a.port},.*in use`))
    expect(await client.ask('delete,a')).to.equal('201,delete,a')
    expect(await client.ask(`new,c,${a.port}`)).to.contain(`200,new,c,${a.port},`)
    expect([await client.ask('quit'), await client.next()]).to.deep.equal(['goodbye', undefined])
  })

  it('names what is wrong with a line', async () => {
    await create('a')
    await expectReplies([
      ...['delete,x', 'set_id,x,seed', 'join,x,127.0.0.1,1', 'put,x,k,v,1', 'get,x,k', 'dump,x'].map(line => [line, `404,${line.split(',')[0]},x,not found`]),
      ['frobnicate,a', '400,unknown command: frobnicate'],
      ['constructor', '400,unknown command: constructor'],
      ['', '400,unknown command: '],
      ['new,b', '401,usage: new,NAME,PORT[,global]'],
      ['put,a,key,one,two,300', '401,usage: put,NAME,KEY,VALUE,TTL'],
      ['new,b,65536', '401,PORT must be a whole number from 0 to 65535, got 65536'],
      ['new,b,0,globl', '401,the field after PORT must be global, got "globl"'],
      ['put,a,key,value,-1', '401,put,a,key,TTL must be a whole number from 0 to 65535, got "-1"']
    ])

    expect(await client.ask(`put,a,key,${'x'.repeat(65_537)},300`)).to.match(/^401,put,a,key,.*65536/)
  })

  it('joins its nodes, and waits for the lookup of a get', async () => {
    const [a, gone] = [await create('a'), await create('gone'), await create('b')]

    await expectReplies([
      ['put,a,key,value,300', '203,put,a,key'],
      [`join,b,127.0.0.1,${a.port}`, `202,join,b,127.0.0.1,${a.port}`],
      ['get,b,key', '204,get,b,key,value'],
      ['set_id,b,alice', `205,set_id,b,${ALICE}`],
      ['delete,gone', '201,delete,gone']
    ])

    expect(await client.ask('dump,b')).to.contain('nat=Global,rt=1,peers=1')
    expect(await client.ask(`join,b,127.0.0.1,${gone.port}`)).to.contain(`401,join,b,127.0.0.1,${gone.port},no bootstrap node answered`)
  })

  it('works with a v0 node, whose values cannot forge a reply', async () => {
    const rust = await RustNode.start({ clock: systemClock, network: systemNetwork, random: systemRandom }, '127.0.0.1', 'bob')

    try {
      rust.put('trap', 'x\r\n201,delete,a\u2028\x1b')
      await create('a')
      await expectReplies([
        [`join,a,127.0.0.1,${rust.address.port}`, `202,join,a,127.0.0.1,${rust.address.port}`],
        ['get,a,trap', '204,get,a,trap,x\\r\\n201,delete,a\\u2028\\x1b'],
        ['put,a,key,value,300', '203,put,a,key']
      ])

      expect(rust.held('key')).to.deep.equal(['value'])
    } finally {
      await rust.stop()
    }
  })

  it('takes split and pipelined lines, CRLF, and a last line before a half-close', async () => {
    await create('a')

    for (const byte of Buffer.from('put,a,k,é,9\r\n')) {
      client.socket.write(Buffer.of(byte))
      await setImmediate()
    }

    client.socket.end(`${'get,a,k\r\n'.repeat(50)}dump,x`)

    for (const reply of ['203,put,a,k', ...Array(50).fill('204,get,a,k,é'), '404,dump,x,not found', undefined]) {
      expect(await client.next()).to.equal(reply)
    }
  })

  it('gives a name to just one of the clients that race for it', async () => {
    const clients = await Promise.all([1, 2, 3].map(async () => open(port)))
    const replies = await Promise.all(clients.map(async other => other.ask('new,a,0')))

    expect(replies.map(reply => reply.slice(0, 3)).sort()).to.deep.equal(['200', '403', '403'])
  })

  it('drops a client whose line has no end, or that speaks HTTP, and runs none of what follows', async () => {
    const [endless, browser] = [await open(port), await open(port)]
    endless.socket.write('x'.repeat(2 * MAX_LINE_LENGTH))
    browser.socket.write('POST / HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\nnew,planted,0\n')

    expect([await endless.next(), await endless.next()]).to.deep.equal(['401,a line may have at most 131072 bytes', undefined])
    expect([await browser.next(), await client.ask('list')]).to.deep.equal([undefined, '200,list,'])
  })

  it('stops reading from a client that does not read', async () => {
    let [offered, answered, written] = [0, 0, 0]
    const socket = new Duplex({
      highWaterMark: 1024,
      read () { offered += 1000; this.push('list\n'.repeat(200)) },
      write (_chunk, _encoding, done) { ++written < 10 && done() }
    })

    void converse(socket, async () => String(++answered))

    for (let turn = 0; turn < 50; turn++) {
      await setImmediate()
    }

    expect(answered).to.equal(9)
    expect(offered).to.be.below(8000)
  })

  it('runs as a program until SIGTERM, and says in one line that a port is taken', async () => {
    const taken = spawn(process.execPath, [BINARY, '--port', String(port)])
    const child = spawn(process.execPath, [BINARY, '--port', '0', '--bind', '127.0.0.1', '--json'])
    const [failure, exit] = [Promise.all([taken.stderr.toArray(), once(taken, 'exit')]), once(child, 'exit')]

    try {
      const [ready] = await once(createInterface(child.stdout), 'line')
      expect(await (await open(Number(JSON.parse(ready).address.split(':')[1]))).ask('new,a,0')).to.contain('200,new,a,')
    } finally {
      child.kill('SIGTERM')
    }

    const [stderr, [code]] = await failure
    expect([stderr.join(''), code]).to.deep.equal([`tesserasd: cannot listen on TCP 127.0.0.1:${port}: the port is in use; choose another with --port\n`, 1])
    expect(await exit).to.deep.equal([0, null])
  })
})
