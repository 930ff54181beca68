import { format } from './figures.js'

const WIDTH = 1040
const [LEFT, RIGHT, TOP, LINE] = [470, 850, 64, 26]
const [WON, LOST] = ['#2a7ab0', '#d1600f']

const text = (x, y, anchor, content, more = '') => `<text x="${x}" y="${y}" text-anchor="${anchor}" ${more}>${content}</text>`
const line = ([x1, y1], [x2, y2], stroke, width = 1) => `<line x1="${x1}" x2="${x2}" y1="${y1}" y2="${y2}" stroke="${stroke}" stroke-width="${width}"/>`

// Each headline as "times as good", so that right is better on every line
export function chart (headlines) {
  const logs = headlines.flatMap(({ speeds }) => speeds).map(Math.log10)
  const [low, high] = [Math.floor(Math.min(-1, ...logs)), Math.ceil(Math.max(1, ...logs))]
  const x = value => Math.round(LEFT + (RIGHT - LEFT) * (Math.log10(value) - low) / (high - low))
  const bottom = TOP + headlines.length * LINE

  const grid = Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i)).flatMap(value => [
    line([x(value), TOP], [x(value), bottom], value === 1 ? '#555' : '#ddd'),
    text(x(value), bottom + 18, 'middle', `${format(value)}×`)
  ])

  const marks = headlines.flatMap(({ title, to, speed, speeds }, i) => {
    const y = TOP + i * LINE
    const color = speed < 1 ? LOST : WON

    return [
      text(LEFT - 12, y + 17, 'end', title),
      `<rect x="${Math.min(x(1), x(speed))}" y="${y + 6}" width="${Math.max(1, Math.abs(x(speed) - x(1)))}" height="14" fill="${color}"/>`,
      line([x(Math.min(...speeds)), y + 13], [x(Math.max(...speeds)), y + 13], '#000', 2),
      text(RIGHT + 8, y + 17, 'start', `${format(speed)}× ${to}`, `fill="${color}"`)
    ]
  })

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 32}" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#222">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(16, 26, 'start', 'How many times as fast, or as small, as the best peer', 'font-size="16" font-weight="bold"'),
    text(16, 46, 'start', 'Medians on a logarithmic scale. Left of 1× we lose. The black line is the range over the runs.'),
    ...grid,
    ...marks,
    '</svg>\n'
  ].join('\n')
}
