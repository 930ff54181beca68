import { spawnSync } from 'node:child_process'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { checkOperands, readArguments } from '../../src/cli/arguments.ts'
import { COMMANDS } from '../../src/cli/commands/index.ts'
import { JSON_FLAG, META_FLAGS } from '../../src/cli/run.ts'
import { BINARY, LOOPBACK, User, jsonLines } from './helpers.ts'

const read = (path: string): string => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8')

describe('cli: usage', () => {
  let user

  before(() => { user = new User() })
  after(async () => user.leave())

  it('prints help and the version on stdout', async () => {
    const [overview, help, version] = await Promise.all(['--help', 'put -h', '--version'].map(async line => user.output(line)))

    Object.keys(COMMANDS).forEach(name => expect(overview).to.include(`\n  ${name} `))
    expect(help).to.match(/^Usage: tesseras put KEY \[VALUE\].*--ttl TIME.*\n {2}tesseras put /s)
    expect(version).to.equal(`${JSON.parse(read('package.json')).version}\n`)
  })

  for (const [name, { load }] of Object.entries(COMMANDS)) {
    it(`gives examples that ${name} accepts`, async () => {
      const { command } = await load()
      expect(command.examples).not.to.be.empty()

      for (const example of command.examples) {
        const [program, called, ...words] = example.split(/ [<>|]/)[0].split(' ')

        expect([program, called]).to.deep.equal(['tesseras', name])
        checkOperands(readArguments(words, { ...command.flags, ...JSON_FLAG, ...META_FLAGS }, name).operands, command.operands, name)
      }
    })
  }

  Object.entries({
    serv: 'unknown command "serv"; did you mean serve?',
    'get key --boostrap x': 'unknown option --boostrap; did you mean --bootstrap?',
    'get key --bootstrap --v0': '--bootstrap needs a value',
    'put a b c': 'unexpected argument "c"',
    get: 'KEY is missing',
    'get key': 'there is no network to join',
    'get key --bootstrap 127.0.0.1:70000': '--bootstrap must be host:port',
    'put key value --ttl 300': '--ttl must be a time with a unit',
    'ping nobody': 'PEER must be a peer ID',
    'serve --config missing.json': 'cannot read the config file missing.json'
  }).forEach(([line, message]) => {
    it(`answers "${line}" with one line and exit code 2`, async () => {
      const { code, stdout, stderr } = await user.run(line)

      expect([code, stdout.length]).to.deep.equal([2, 0])
      expect(stderr).to.match(/^tesseras: .*\n$/).and.to.include(message)
    })
  })

  it('refuses an oversized value without waiting for the end of stdin', async () => {
    const { child, exited } = user.start(`put key ${LOOPBACK} --bootstrap 127.0.0.1:1`)
    child.stdin.write(Buffer.alloc(65_537))

    const { code, stderr } = await exited
    expect(code).to.equal(2)
    expect(stderr).to.include('over the limit of 65536 bytes')
  })

  it('does not take a folder on stdin for empty input', () => {
    const folder = openSync(user.home, 'r')
    const { status, stderr } = spawnSync(process.execPath, [BINARY, 'listen', ...LOOPBACK.split(' ')], { stdio: [folder], timeout: 30_000, encoding: 'utf8' })
    closeSync(folder)

    expect([status, stderr]).to.deep.equal([2, 'tesseras: stdin is a folder; pack it first, with tar say\n'])
  })

  it('reports a port in use, and a silent bootstrap node, in one line each', async () => {
    const socket = createSocket('udp4').bind(0, '127.0.0.1').unref()
    await once(socket, 'listening')
    writeFileSync(join(user.home, 'hasty.json'), '{"nodeManager": {"joinTimeout": 200}}')

    const address = `127.0.0.1:${socket.address().port}`
    const [taken, silent] = await Promise.all([user.run(`serve --listen ${address}`), user.run(`get key --json ${LOOPBACK} --config hasty.json --bootstrap ${address}`)])
    socket.close()

    expect([taken.code, silent.code]).to.deep.equal([1, 1])
    expect(taken.stderr).to.match(/^tesseras: cannot listen on UDP .* the port is in use.*\n$/)
    expect(jsonLines(silent.stderr)).to.deep.equal([{ event: 'error', name: 'JoinError', message: `no bootstrap node answered within 0.2 s (tried ${address}); is no node running there, is the network key wrong, or is UDP blocked?` }])
  })
})
