// `serve BOOTSTRAP IP…` runs a server on each IP. `put BOOTSTRAP NAME` and `get BOOTSTRAP NAME` print what became of 20 values.
import { createNode } from '../../src/index.ts'

const [action, bootstrap, ...words] = process.argv.slice(2)

if (action === 'serve') {
  for (const ip of words) {
    await createNode({ listen: [`${ip}:4000`], bootstrap: [bootstrap] })
  }

  process.stdout.write('ready\n')
} else {
  const node = await createNode({ bootstrap: [bootstrap], udpEndpoint: { serve: false } })
  const { kademlia } = node.services

  const results = await Promise.all(Array.from({ length: 20 }, async (_, i) => {
    const key = `${words[0]} ${i}`

    return action === 'put'
      ? (await kademlia.put(key, key, { minReplicas: 6 })).replicas
      : (await kademlia.get(key)).map(({ value }) => Buffer.from(value).toString()).join()
  }))

  await node.stop()
  process.stdout.write(JSON.stringify(results))
}
