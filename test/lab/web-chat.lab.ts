import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'
import { launchChromium } from './harness/browser.ts'
import { Lab } from './harness/index.ts'

const pathOf = (name): string => fileURLToPath(new URL(name, import.meta.url))
const MARKUP = '<img src=x onerror="document.title=1">'

describe('the web chat example', () => {
  let lab, host, browser, terminal, alice, bob
  const errors = []

  async function open (url): Promise<any> {
    const page = await browser.newPage()
    page.on('pageerror', error => errors.push(error))
    await page.goto(url)

    return page
  }

  async function type (page, text): Promise<void> {
    await page.keyboard.insertText(text)
    await page.keyboard.press('Enter')
  }

  const sees = async (page, text): Promise<void> => page.getByRole('log').getByText(text, { exact: true }).waitFor()
  const lists = async (page, count): Promise<void> => page.waitForFunction(`document.querySelectorAll('li').length === ${count}`)

  before(async () => {
    lab = new Lab()
    host = lab.addHost()
    terminal = host.spawn([process.execPath, pathOf('../../examples/web-chat/terminal.js')])
    const [url] = /http:\S+=/.exec(await terminal.stdout.line(/^Open/))
    browser = await launchChromium(host)
    ;[alice, bob] = [await open(`${url}Alice`), await open(url + encodeURIComponent('<b>Bob</b>'))]
    await Promise.all([lists(alice, 2), lists(bob, 2), terminal.stdout.line(/^\* here: (?=.*Alice)(?=.*Bob)/)])
  })

  after(async () => {
    await browser?.close()
    lab.close()
  })

  afterEach(() => { expect(errors).to.deep.equal([]) })

  it('listens only on loopback', () => {
    expect(host.namespace.exec(['ss', '-Htulnp']).split('\n').filter(line => line.includes(`pid=${terminal.pid},`)).map(line => line.split(/\s+/)[4].split(':')[0])).to.satisfy(hosts => hosts.length > 2 && hosts.every(host => host === '127.0.0.1'))
  })

  it('shows who is there, and by what path', async () => {
    const members = await alice.getByRole('listitem').allTextContents()

    expect(members.sort().join('\n')).to.match(/^<b>Bob<\/b> \w{6}relayed, over \S+, \d+ ms\nTerminal \w{6}direct, over \S+, \d+ ms$/)
  })

  it('carries what is typed to both others, as text', async () => {
    await type(alice, MARKUP)
    await Promise.all([sees(bob, MARKUP), terminal.stdout.line(/^Alice \(\w{6}\): <img src/)])
    await type(bob, 'hello')
    await Promise.all([sees(alice, 'hello'), terminal.stdout.line(/^<b>Bob<\/b> \(\w{6}\): hello$/)])
    terminal.stdin.write('from below\n')
    await Promise.all([sees(alice, 'from below'), sees(bob, 'from below')])

    expect([await alice.locator('img, b').count(), await bob.locator('img, b').count()]).to.deep.equal([0, 0])
  })

  it('drops malformed and huge messages, and prints no control character', async () => {
    const { code, stderr } = await host.run([process.execPath, pathOf('web-chat-stranger.js')])
    expect(code, stderr).to.equal(0)

    await Promise.all([sees(alice, '\ufffd[2J\ufffd\ufffdend'), terminal.stdout.line(/^\ufffd\[31m \(\w{6}\): \ufffd\[2J\ufffd\ufffdend$/)])
    expect([await alice.getByRole('log').textContent(), terminal.stdout.bytes.toString()].join()).not.to.include('bad')
  })

  it('stops listing a tab that has closed', async () => {
    await bob.close()
    await Promise.all([lists(alice, 1), terminal.stdout.line(/^\* here: Alice \([^)]*\)$/)])
  })
})
