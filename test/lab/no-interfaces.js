// Loaded before a command, to make listing the interfaces fail as it does on Android
import { syncBuiltinESMExports } from 'node:module'
import os from 'node:os'

os.networkInterfaces = () => { throw new Error('uv_interface_addresses returned Unknown system error 13') }
syncBuiltinESMExports()
