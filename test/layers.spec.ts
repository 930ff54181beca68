import { readFileSync, readdirSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect } from 'aegir/chai'

const SRC = fileURLToPath(new URL('../src', import.meta.url))

// lowest first, as in docs/architecture.md
const LAYERS = [
  ['base'],
  ['wire', 'crypto'],
  ['platform'],
  ['endpoint'],
  ['node-graph', 'lookup', 'node-manager'],
  ['lease'],
  ['nat', 'dtun', 'proxy'],
  ['kademlia', 'rdp', 'datagrams', 'v0'],
  ['transport'],
  ['index.ts', 'tesseras.ts', 'node', 'testing', 'cli']
]

// a stream's timeline is libp2p's, which keeps it by the real clock
const LIBP2P_TIMELINE = /timeline\.close = Date\.now\(\)/g

function layerOf (file): number {
  return LAYERS.findIndex(folders => folders.includes(file.split(/[/\\]/)[0]))
}

describe('the source', () => {
  const files = readdirSync(SRC, { recursive: true }).filter(file => file.endsWith('.ts')).map(file => ({ file, text: readFileSync(join(SRC, file), 'utf8') }))

  it('imports only from its own layer and those below', () => {
    const upward = files.flatMap(({ file, text }) => [...text.matchAll(/(?:from |import\(?\s?)'(\.[^']+\.ts)'/g)]
      .map(([, path]) => relative(SRC, join(SRC, dirname(file), path)))
      .filter(imported => layerOf(file) < 0 || layerOf(imported) > layerOf(file))
      .map(imported => `${file} imports ${imported}`))

    expect(files.length).to.be.above(100)
    expect(upward).to.deep.equal([])
  })

  it('takes time and chance only from the platform, so that the simulator can run it', () => {
    const services = files.filter(({ file }) => layerOf(file) < LAYERS.length - 2 && !file.startsWith('platform'))

    expect(services.filter(({ text }) => /\b(setTimeout|setInterval|setImmediate|Date\.now|performance\.now|Math\.random|AbortSignal\.timeout)\(/.test(text.replace(LIBP2P_TIMELINE, ''))).map(({ file }) => file)).to.deep.equal([])
  })
})
