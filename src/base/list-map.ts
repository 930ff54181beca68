/**
 * A short list for each key, which takes no memory while it is empty. A list is replaced, never changed.
 */
export class ListMap<Key, Item> extends Map<Key, readonly Item[]> {
  of (key: Key): readonly Item[] {
    return this.get(key) ?? []
  }

  add (key: Key, item: Item): void {
    this.set(key, this.of(key).concat([item]))
  }

  remove (key: Key, unwanted: (item: Item) => boolean): void {
    this.replace(key, this.of(key).filter(item => !unwanted(item)))
  }

  replace (key: Key, items: readonly Item[]): void {
    if (items.length === 0) {
      this.delete(key)
    } else {
      this.set(key, items)
    }
  }
}
