import { readFileSync, readdirSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { expect } from 'aegir/chai'
import { MAX_GZIPPED, bundleForBrowser } from './bundle.ts'

describe('the bundle for browsers', () => {
  let bundle

  before(async () => { bundle = await bundleForBrowser() })

  it('builds with no warning, imports nothing, and is within its size', () => {
    expect(bundle.warnings).to.deep.equal([])
    expect(Object.values(bundle.metafile.outputs).flatMap(({ imports }) => imports)).to.deep.equal([])
    expect(gzipSync(bundle.outputFiles[0].contents).length).to.be.within(100_000, MAX_GZIPPED)
  })

  it('has each twin in place of its file, as source and as built', () => {
    const { browser } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
    const twins = readdirSync(new URL('../../src', import.meta.url), { recursive: true }).flatMap(path => /^(.*)\.browser\.ts$/.exec(path.replaceAll('\\', '/'))?.[1] ?? [])

    expect(browser).to.deep.equal(Object.fromEntries(twins.flatMap(name => [[`./src/${name}.ts`, `./src/${name}.browser.ts`], [`./dist/src/${name}.js`, `./dist/src/${name}.browser.js`]])))
  })
})
