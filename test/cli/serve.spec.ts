import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { LOOPBACK, User, jsonLines } from './helpers.ts'

describe('cli: serve and doctor', () => {
  let user

  async function serve (flags = ''): Promise<any> {
    const running = user.start(`serve --json ${LOOPBACK} ${flags}`)

    return { ...running, ready: JSON.parse(await running.stdout.line()) }
  }

  beforeEach(() => { user = new User() })
  afterEach(async () => user.leave())

  it('keeps its identity in --data-dir, has the folder to itself, and ends cleanly on a signal', async () => {
    const first = await serve('--data-dir state')
    expect(first.ready).to.have.keys('event', 'peerId', 'addresses')

    const rival = await user.run(`serve ${LOOPBACK} --data-dir state`)
    expect(rival.code).to.equal(1)
    expect(rival.stderr).to.match(/^tesseras: the data folder state is in use.*\n$/)

    first.child.kill('SIGTERM')
    const { code, stderr } = await first.exited

    // whether it warns of the socket buffer depends on this machine's sysctl
    expect([code, stderr.replace(/.*UDP receive buffer.*\n/, '')]).to.deep.equal([0, ''])

    const second = await serve('--data-dir state')
    second.child.kill('SIGINT')
    expect([second.ready.peerId, (await second.exited).code]).to.deep.equal([first.ready.peerId, 0])
  })

  it('shows its work in the status and the metrics, and outlives the reader of its log', async () => {
    const { ready, stdout, child } = await serve('--metrics 0 --status-interval 10ms')
    const { node } = await user.node({ bootstrap: ready.addresses })

    await node.services.kademlia.put('one', 'value')
    expect(JSON.parse(await stdout.line(/"contacts":1,.*"records":1/))).to.include({ event: 'status', online: true, nat: 'global', buckets: 1, clients: 0 })

    child.stdout.destroy()
    await node.services.kademlia.put('two', 'value')

    const text = await (await fetch(ready.metrics)).text()
    expect(ready.metrics).to.match(/^http:\/\/127\.0\.0\.1:/)
    expect(text).to.include('# TYPE tesseras_record_events_total counter\n').and.to.include('\ntesseras_record_events_total{kind="stored"} 2\n').and.to.include('\ntesseras_network{kind="online"} 1\n')
    text.trimEnd().split('\n').forEach(line => expect(line).to.match(/^# (HELP|TYPE) [a-z_]+ [^\\]+$|^[a-z_]+(\{kind="[a-z\d_]+"\})? [\d.e+-]+$/))
    expect((await fetch(new URL('/', ready.metrics))).status).to.equal(404)

    // an operator learns the names from the manual
    const manual = readFileSync(new URL('../../docs/metrics.md', import.meta.url), 'utf8')
    expect(text.match(/(?<=^# TYPE )\w+/gm).filter(name => !manual.includes(`\`${name}\``)), 'metrics missing from docs/metrics.md').to.deep.equal([])
  })

  it('takes the busy preset from a config file, beside another, and says that it needs a data folder', async () => {
    writeFileSync(join(user.home, 'busy.json'), '{ "preset": ["pastebin", "busy"] }')
    const { ready, stderr } = await serve('--config busy.json --metrics 0')

    expect(await (await fetch(ready.metrics)).text()).to.include('tesseras_remembered_clients_total{kind="woken"} 0')
    expect(await stderr.line(/data-dir/)).to.include('without --data-dir this node forgets its ID and its clients')
  })

  it('doctor says what its verdict rests on', async () => {
    const { node, flags } = await user.node()
    const [report] = jsonLines(await user.output(`doctor --json ${flags}`))

    expect(report).to.deep.include({ nat: 'global', observers: 1, contacts: 1, proxies: [] })
    expect(report.registrations.map(({ peerId }) => peerId)).to.deep.equal([node.peerId.toString()])
    expect(report.advice.join(' ')).to.include('says nothing about the internet')
  })
})
