import { createOurNode } from '../harness/subject.js'
import { connectionManager, linkOver } from './libp2p.js'

export default linkOver(async ({ column, ip }) => createOurNode(column, ip, { connectionManager }))
