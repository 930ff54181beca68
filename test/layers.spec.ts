import { readFileSync, readdirSync } from 'node:fs'
import { posix, sep } from 'node:path'
import { expect } from 'aegir/chai'

const SRC = new URL('../src/', import.meta.url)

// lowest first, as in docs/architecture.md
const LAYERS = [
  ['base'],
  ['wire', 'crypto'],
  ['platform'],
  ['endpoint'],
  ['node-graph', 'lookup', 'node-manager'],
  ['lease'],
  ['nat', 'port-mapping', 'dtun', 'proxy'],
  ['kademlia', 'rdp', 'datagrams', 'v0'],
  ['topics'],
  ['transport'],
  ['index.ts', 'tesseras.ts', 'presets.ts', 'node', 'testing', 'cli']
]

const SERVICES = ['endpoint', 'node-graph', 'node-manager', 'nat', 'port-mapping', 'dtun', 'proxy', 'kademlia', 'rdp', 'datagrams', 'v0', 'topics', 'transport', 'testing']
const CONTRACT_FILES = ['index.ts', 'interface.ts', 'internal.ts']
const MAY_USE_NODE = ['platform', 'crypto', 'node', 'cli', 'testing']

// a stream's timeline is libp2p's, which keeps it by the real clock
const LIBP2P_TIMELINE = /timeline\.close = Date\.now\(\)/g

const folderOf = (file): string => file.split('/')[0]
const layerOf = (file): number => LAYERS.findIndex(folders => folders.includes(folderOf(file)))

describe('the source', () => {
  const files = readdirSync(SRC, { recursive: true }).filter(path => path.endsWith('.ts')).map(path => {
    const file = path.replaceAll(sep, '/')
    const text = readFileSync(new URL(file, SRC), 'utf8')
    const code = text.replace(/\/\*\*[^]*?\*\/|^\s*\/\/.*/gm, '')
    const specifiers = [...code.matchAll(/(?:from |import\(?\s?)'([^']+)'/g)].map(([, specifier]) => specifier)
    const imports = specifiers.filter(specifier => /^\..*\.ts$/.test(specifier)).map(specifier => posix.join(posix.dirname(file), specifier))

    return { file, code, specifiers, imports }
  })
  const importsWhere = (isWrong): string[] => files.flatMap(({ file, imports }) => imports.filter(imported => isWrong(file, imported)).map(imported => `${file} imports ${imported}`))
  const filesWhere = (isWrong): string[] => files.filter(isWrong).map(({ file }) => file)

  it('imports only from its own layer and those below', () => {
    expect(files.length).to.be.above(100)
    expect(importsWhere((file, imported) => layerOf(file) < 0 || layerOf(imported) > layerOf(file))).to.deep.equal([])
  })

  it('has no circle of imports, not even of types', () => {
    const importsOf = new Map(files.map(({ file, imports }) => [file, new Set(imports)]))
    const done = new Set()
    const circles = []
    const visit = (file, trail): void => {
      if (trail.includes(file)) {
        circles.push([...trail.slice(trail.indexOf(file)), file].join(' > '))
      } else if (!done.has(file)) {
        importsOf.get(file).forEach(imported => visit(imported, [...trail, file]))
        done.add(file)
      }
    }

    files.forEach(({ file }) => visit(file, []))

    expect(circles).to.deep.equal([])
  })

  it('enters a service only by its contract files', () => {
    const isInside = (imported): boolean => !CONTRACT_FILES.some(name => imported === `${folderOf(imported)}/${name}`)

    expect(importsWhere((file, imported) => SERVICES.includes(folderOf(imported)) && folderOf(imported) !== folderOf(file) && isInside(imported))).to.deep.equal([])
  })

  it('keeps Node.js out of the protocol code', () => {
    const protocol = (file): boolean => !MAY_USE_NODE.includes(folderOf(file))

    expect(filesWhere(({ file, specifiers }) => protocol(file) && specifiers.some(specifier => specifier.startsWith('node:')))).to.deep.equal([])
    expect(filesWhere(({ file, code }) => protocol(file) && /\b(Buffer\b|process\.)/.test(code))).to.deep.equal(['base/bytes.ts'])
  })

  it('declares the name of a type once', () => {
    const names = files.flatMap(({ code }) => [...code.matchAll(/^(?:export )?(?:abstract )?(?:class|interface|type) (\w+)/gm)].map(([, name]) => name))

    expect(names.filter((name, index) => names.indexOf(name) < index)).to.deep.equal([])
  })

  it('lists what it exports by name', () => {
    expect(filesWhere(({ code }) => /^export (type )?\*/m.test(code))).to.deep.equal([])
  })

  it('takes time and chance only from the platform, so that the simulator can run it', () => {
    const simulated = (file): boolean => layerOf(file) < LAYERS.length - 2 && folderOf(file) !== 'platform'

    expect(filesWhere(({ file, code }) => simulated(file) && /\b(setTimeout|setInterval|setImmediate|Date\.now|performance\.now|Math\.random|AbortSignal\.timeout)\(/.test(code.replace(LIBP2P_TIMELINE, '')))).to.deep.equal([])
  })
})
