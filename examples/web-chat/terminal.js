/* eslint-disable no-console */
// Runs a node with a web port, serves the page, and joins the chat from this terminal.
import { once } from 'node:events'
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { build } from 'esbuild'
import { createNode } from 'libp2p-tesseras'
import { enterRoom } from './room.js'

const pathOf = name => fileURLToPath(new URL(name, import.meta.url))

async function main () {
  const { host = '127.0.0.1', port = '8080', name = 'Terminal' } = parseArgs({ options: { host: { type: 'string' }, port: { type: 'string' }, name: { type: 'string' } } }).values

  // the page is plain http, so it may open a WebSocket without TLS
  const node = await createNode({ listen: [`${host}:0`], web: { listen: [`${host}:0`], tls: false } })
  const { outputFiles: [bundle] } = await build({ tsconfigRaw: {}, entryPoints: [pathOf('page.js')], bundle: true, format: 'esm', write: false })
  const files = new Map([
    ['/', ['text/html', await readFile(pathOf('index.html'))]],
    ['/page.js', ['text/javascript', bundle.contents]],
    ['/bootstrap.json', ['application/json', JSON.stringify(node.services.udpEndpoint.getWebAddresses())]]
  ])
  const server = createServer((request, response) => {
    const [type = 'text/plain', body] = files.get(request.url.split('?')[0]) ?? []

    response.writeHead(body == null ? 404 : 200, { 'content-type': `${type}; charset=utf-8` }).end(body)
  })
  await once(server.listen(Number(port), host), 'listening')

  let present = ''
  const room = await enterRoom(node, name, {
    onMessage: ({ name, tag, text, own }) => own || console.log(`${name} (${tag}): ${text}`),
    onProblem: console.error,
    onMembers (members) {
      const before = present
      present = members.map(({ name, tag, path }) => `${name} (${tag}; ${path})`).join(', ')

      if (present !== before) {
        console.log(`* here: ${present || 'nobody else'}`)
      }
    }
  })

  console.log(`Open http://${host}:${server.address().port}/?name=Alice in a few tabs, and type here. Ctrl-C ends it.`)
  createInterface({ input: process.stdin }).on('line', line => line.trim() === '' || room.say(line))
}

main().catch(error => {
  console.error(error.message)
  process.exit(1)
})
