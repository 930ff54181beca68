import { randomInt } from 'node:crypto'
import { join } from 'node:path'
import { isPortInUse } from '../../platform/bind-failure.ts'
import { makeFolder, readOrCreate } from '../../platform/files.ts'
import { formatAddress, parseAddress } from '../../wire/index.ts'
import { onAllAddresses } from '../node-flags.ts'
import type { CreateNodeInit } from '../../node/create-node.ts'
import type { Output } from '../output.ts'

/**
 * Below the ports that systems hand out by themselves, so that it is still free after a restart
 */
const RANGE = { from: 20_000, to: 32_768 }

async function portOf (folder: string): Promise<number> {
  const path = join(folder, 'port')
  await makeFolder(folder)
  const port = Number(await readOrCreate(path, `${randomInt(RANGE.from, RANGE.to)}\n`))

  if (!Number.isInteger(port) || port < 1 || port > 65_535) {
    throw new Error(`${path} holds no port number`)
  }

  return port
}

/**
 * A ticket may name the node's UDP port. So where any free port would do, a node with a data folder takes the same one each time.
 */
export async function onLastingPort<Node> (init: CreateNodeInit, create: (init: CreateNodeInit) => Promise<Node>, output: Output): Promise<Node> {
  const wanted = (init.listen ?? onAllAddresses(0)).map(address => parseAddress(address))

  if (init.dataDir == null || wanted.every(({ port }) => port !== 0)) {
    return create(init)
  }

  const onFreePort = async (problem: string): Promise<Node> => {
    const node = await create(init)
    output.warn(new Error(`${problem}, so this node took a free UDP port; an earlier ticket works only if it names a bootstrap node`))

    return node
  }

  return portOf(init.dataDir).then(
    async lasting => create({ ...init, listen: wanted.map(({ host, port }) => formatAddress({ host, port: port === 0 ? lasting : port })) }).catch(async (error: Error) => {
      if (!isPortInUse(error)) {
        throw error
      }

      return onFreePort(`UDP port ${lasting} is in use`)
    }),
    async (error: Error) => onFreePort(error.message)
  )
}
