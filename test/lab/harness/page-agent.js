// Serves a script on an https page, opens that in a browser, and calls the exports that stdin names
import { execFileSync, spawn } from 'node:child_process'
import { on, once } from 'node:events'
import { mkdtempSync, readFileSync } from 'node:fs'
import { createServer } from 'node:https'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'

const [engine, namespace, ip, script] = process.argv.slice(2)

async function chromium (url) {
  const { launchChromium } = await import('./browser.ts')
  const browser = await launchChromium({ namespace: { name: namespace } })
  const page = await browser.newPage({ ignoreHTTPSErrors: true })
  await page.goto(url)

  return { evaluate: expression => page.evaluate(expression), close: () => browser.close() }
}

// Playwright drives only its own build of Firefox, so this speaks WebDriver BiDi
async function firefox (url) {
  const child = spawn('firefox-esr', ['--headless', '--profile', mkdtempSync(join(tmpdir(), 'profile-')), '--remote-debugging-port', '9222'], { stdio: ['ignore', 'ignore', 'pipe'] })

  for await (const line of createInterface(child.stderr)) {
    if (line.includes('WebDriver BiDi listening')) {
      break
    }
  }

  child.stderr.resume()
  const socket = new WebSocket('ws://127.0.0.1:9222/session')
  const replies = on(socket, 'message')
  const command = async (method, params) => {
    socket.send(JSON.stringify({ id: 1, method, params }))
    const { result, message } = JSON.parse((await replies.next()).value[0].data)

    return result ?? Promise.reject(new Error(`${method}: ${message}`))
  }

  await once(socket, 'open')
  await command('session.new', { capabilities: { alwaysMatch: { acceptInsecureCerts: true } } })
  const { context } = await command('browsingContext.create', { type: 'tab' })
  await command('browsingContext.navigate', { context, url, wait: 'complete' })

  return {
    evaluate: async expression => (await command('script.evaluate', { expression, target: { context }, awaitPromise: true })).result.value,
    close: () => command('browser.close', {})
  }
}

async function servePage () {
  const pem = join(tmpdir(), 'page.pem')
  execFileSync('openssl', ['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-subj', '/CN=page', '-keyout', pem, '-out', pem], { stdio: 'ignore' })

  const server = createServer({ key: readFileSync(pem), cert: readFileSync(pem) }, (request, response) => {
    const isScript = request.url === '/script.js'
    response.setHeader('content-type', `text/${isScript ? 'javascript' : 'html'}; charset=utf-8`)
    response.end(isScript ? readFileSync(script) : '<!doctype html><title>lab</title>')
  })

  await once(server.listen(0, ip), 'listening')

  return `https://${ip}:${server.address().port}/`
}

async function answer (url, { name, args }) {
  try {
    return JSON.stringify({ result: await (await import(url))[name](...args) })
  } catch (error) {
    return JSON.stringify({ error: String(error) })
  }
}

const page = engine === 'node' ? undefined : await { chromium, firefox }[engine](await servePage())
process.stdout.write('ready\n')

for await (const line of createInterface(process.stdin)) {
  process.stdout.write(`${await (page?.evaluate(`(${answer})('/script.js', ${line})`) ?? answer(script, JSON.parse(line)))}\n`)
}

await page?.close()
process.exit()
