/**
 * Enough of XML to pick values out of what routers write. It takes linear time,
 * and knows no DTD, so no entity can grow or name a file.
 */

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: '\'' }

/**
 * What stands inside each element of this name, whatever its namespace. Such elements must not nest.
 */
export function textsOf (xml: string, name: string): string[] {
  const texts: string[] = []
  let start: number | undefined

  for (const { 0: tag, index } of xml.matchAll(/<[^<>]*>/g)) {
    const closes = tag[1] === '/'
    const [qualified] = tag.slice(closes ? 2 : 1).split(/[\s/>]/, 1)

    if (qualified.slice(qualified.indexOf(':') + 1) !== name) {
      continue
    }

    if (tag.endsWith('/>')) {
      texts.push('')
    } else if (!closes) {
      start = index + tag.length
    } else if (start != null) {
      texts.push(xml.slice(start, index))
      start = undefined
    }
  }

  return texts
}

/**
 * The text of the first element of this name
 */
export function valueOf (xml: string, name: string): string | undefined {
  return textsOf(xml, name).at(0)?.trim().replace(/&(amp|lt|gt|quot|apos);/g, (_, entity: string) => ENTITIES[entity])
}
