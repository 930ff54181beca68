import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { availableParallelism, cpus, loadavg, release, totalmem, type } from 'node:os'

const manifest = folder => JSON.parse(readFileSync(new URL(`../${folder}/package.json`, import.meta.url), 'utf8'))

export function describeMachine (root) {
  const names = Object.keys(manifest('.').dependencies)

  return {
    date: new Date().toISOString().slice(0, 10),
    commit: spawnSync('git', ['describe', '--always', '--dirty'], { cwd: root, encoding: 'utf8' }).stdout?.trim(),
    load: loadavg()[0],
    hardware: `${cpus()[0]?.model.trim()}, ${availableParallelism()} cores, ${Math.round(totalmem() / 2 ** 30)} GiB`,
    system: `${type()} ${release().split('-')[0]}`,
    node: process.version,
    peers: Object.fromEntries(names.map(name => [name, manifest(`node_modules/${name}`).version]))
  }
}
