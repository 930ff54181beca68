// Runs the program that is named first, and exits at its end. On Deno a process that has used libp2p's peer store never
// ends by itself, with or without this package: the store's lock holds a BroadcastChannel open.
const [program] = process.argv.splice(2, 1)
const { finished } = await import(`./${program}`)

await finished
process.exit()
