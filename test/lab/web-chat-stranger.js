// Sends each member of the example's chat what its own code never would, and then one message that must arrive tamed.
import { createNode } from 'libp2p-tesseras'

const MESSAGES = [
  'bad',
  'null',
  JSON.stringify({ name: 'bad', text: { length: 1 } }),
  JSON.stringify({ name: 'bad', text: 'x'.repeat(1_000_000) }),
  JSON.stringify({ name: '\u001b[31m', text: '\u001b[2J\n\u202eend' })
]

const node = await createNode({ listen: [], bootstrap: await (await fetch('http://127.0.0.1:8080/bootstrap.json')).json() })

for (const { publisher } of await node.services.kademlia.get('web-chat')) {
  for (const message of MESSAGES) {
    const stream = await node.dialProtocol(publisher, '/web-chat/1.0.0')
    const closed = new Promise(resolve => stream.addEventListener('close', resolve))

    stream.send(new TextEncoder().encode(message))
    await Promise.all([stream.close().catch(() => {}), closed])
  }
}

await node.stop()
