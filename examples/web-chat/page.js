// The page. All that comes from the network is put in as text, never as HTML.
import { createNode } from 'libp2p-tesseras'
import { enterRoom } from './room.js'

const MAX_LINES = 500
const [status, members, messages, form, input, button] = ['#status', '#members', '#messages', 'form', 'input', 'button'].map(query => document.querySelector(query))

function element (tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className })
  made.append(...children)

  return made
}

function who ({ name, tag }) {
  return element('div', 'who', element('bdi', '', name), ' ', element('small', '', tag))
}

function addLine (className, ...children) {
  const following = className === 'own' || messages.scrollHeight - messages.scrollTop - messages.clientHeight < 40
  messages.append(element('div', className, ...children))

  if (messages.children.length > MAX_LINES) {
    messages.firstElementChild.remove()
  }

  if (following) {
    messages.scrollTop = messages.scrollHeight
  }
}

async function main () {
  const bootstrap = await (await fetch('bootstrap.json')).json()
  const node = await createNode({ bootstrap })
  const { nodeManager } = node.services
  const room = await enterRoom(node, new URLSearchParams(location.search).get('name') || 'Guest', {
    onMessage: message => addLine(message.own ? 'own' : 'other', who(message), element('p', 'text', message.text)),
    onMembers: list => members.replaceChildren(...list.map(member => element('li', '', who(member), element('small', 'path', `${member.path}, ${member.rtt} ms`)))),
    onProblem: text => addLine('problem', text)
  })
  const showOnline = () => status.replaceChildren('You are ', who(room.self))
  const showOffline = error => status.replaceChildren(`Offline, and trying again: ${error.message}`)

  nodeManager.joined().then(showOnline, showOffline)
  nodeManager.addEventListener('online', showOnline)
  nodeManager.addEventListener('offline', ({ detail }) => showOffline(detail))

  form.addEventListener('submit', event => {
    event.preventDefault()

    if (input.value.trim() !== '') {
      room.say(input.value)
      form.reset()
    }
  })
  input.disabled = button.disabled = false
  input.focus()
}

main().catch(error => status.replaceChildren(`Could not start: ${error.message}`))
