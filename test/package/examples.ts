/**
 * What each file in examples/ must print. The kernel lab runs web-chat/.
 */
export const EXAMPLES = {
  'chat-across-nats.js': /\(the path to Bob is (relayed|direct)\)[^]*Bob hears: Hello, Bob[^]*Alice hears: Hello, Alice/,
  'datagrams.js': /^20000 bytes from 12D3KooW\w+\n$/,
  'existing-stack.js': /^pinged by ID alone, over \/ip4\/127\.0\.0\.1\/udp\//,
  'gossipsub.js': /^(\w+ hears: Hello, everyone\n){2}$/,
  'put-and-get.js': /^12D3KooW\w+ says: back in five\nafter the delete: \[\]\n$/,
  'stream-with-it-pipe.js': /^HELLO, WORLD\n$/
}

/**
 * What the reading end must print, in those that need packages from outside this project. test/ecosystem runs them.
 */
export const APPLICATIONS = {
  'helia.js': /^Hello from behind a NAT\n$/,
  'orbitdb.js': /^\[ 'Hello from behind a NAT' \]\n$/
}
