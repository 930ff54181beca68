import { expect } from 'aegir/chai'
import { start } from './programs.ts'
import { present, releases } from './versions.ts'
import type { Version } from './versions.ts'

/**
 * A libp2p metrics component that notes what is registered, and tells all the series when asked
 */
function recordingMetrics (): { component: object, series(): Promise<string[]> } {
  const registered = []

  const register = (method: string) => (name, options = {}) => {
    const kinds = new Set()
    const note = (values): void => { Object.keys(values ?? {}).forEach(kind => kinds.add(kind)) }

    registered.push({ method, name, kinds, note, ...options })

    return { update: note, increment: note, decrement: note, observe: note, reset () {}, timer: () => () => {} }
  }

  const methods = ['Metric', 'Counter', 'Histogram', 'Summary'].flatMap(type => [`register${type}`, `register${type}Group`])

  return {
    component: {
      ...Object.fromEntries(methods.map(method => [method, register(method)])),
      trackMultiaddrConnection () {},
      trackProtocolStream () {},
      traceFunction: (name, traced) => traced,
      createTrace () {}
    },

    async series () {
      const ours = registered.filter(({ name }) => name.startsWith('tesseras_'))

      for (const { calculate, note } of ours) {
        note(await calculate?.())
      }

      return ours.flatMap(({ method, name, label, kinds }) => [`${method} ${name}`, ...[...kinds].map(kind => `${name}{${label}="${kind}"}`)])
    }
  }
}

async function readNode ({ main }: Version): Promise<{ series: string[], stats: string[] }> {
  const metrics = recordingMetrics()
  const node = await main.createNode({ listen: ['127.0.0.1:0'], v0: true, metrics: () => metrics.component })

  try {
    const groups = Object.entries<object>(node.services.udpEndpoint.getStats())

    return { series: await metrics.series(), stats: groups.flatMap(([group, values]) => Object.keys(values).map(label => `${group}.${label}`)) }
  } finally {
    await node.stop()
  }
}

/**
 * The type of each family, and each series without its value
 */
async function scrape (version: Version): Promise<string[]> {
  const server = start(version, ['tesseras', 'serve', '--listen', '127.0.0.1:0', '--metrics', '127.0.0.1:0', '--v0'])

  try {
    const lines = (await (await fetch((await server.next()).metrics)).text()).trim().split('\n')

    return lines.filter(line => !line.startsWith('# HELP')).map(line => line.startsWith('#') ? line : line.replace(/ \S+$/, ''))
  } finally {
    await server.stop()
  }
}

function expectAll (was: string[], now: string[], sample: string): void {
  expect(was).to.include(sample)
  expect(was.filter(name => !now.includes(name)), 'gone').to.deep.equal([])
}

for (const release of releases) {
  describe(`the metrics of ${release.name}`, () => {
    it('are all in getStats()', async () => {
      expectAll((await readNode(release)).stats, (await readNode(present)).stats, 'packets.sent')
    })

    it('all reach libp2p\'s metrics component, with their types and labels', async () => {
      expectAll((await readNode(release)).series, (await readNode(present)).series, 'tesseras_packets_total{kind="sent"}')
    })

    it('are all served to Prometheus, with their types and labels', async () => {
      const [was, now] = await Promise.all([release, present].map(scrape))

      expectAll(was, now, 'tesseras_nat{kind="global"}')
    })
  })
}
