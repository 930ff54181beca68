/**
 * Something that happens at a set time. The fields belong to the queue.
 */
export abstract class Task {
  time = 0
  order = 0
  index = -1

  abstract fire (): void
}

function precedes (a: Task, b: Task): boolean {
  return a.time < b.time || (a.time === b.time && a.order < b.order)
}

/**
 * A binary heap of tasks, earliest first, and first come first served among
 * equals. Each task knows its place, so a cancelled one leaves at once.
 */
export class EventQueue {
  private readonly heap: Task[] = []
  private added = 0

  get first (): Task | undefined {
    return this.heap.length === 0 ? undefined : this.heap[0]
  }

  add (task: Task, time: number): void {
    task.time = time
    task.order = this.added++
    this.rise(task, this.heap.length)
  }

  remove (task: Task): void {
    const { heap } = this
    const last = task.index < 0 ? undefined : heap.pop()

    if (last !== undefined && last !== task) {
      // the last task most likely belongs near the bottom, so sinking the hole first saves comparisons
      let hole = task.index

      for (let child = 2 * hole + 1; child < heap.length; child = 2 * hole + 1) {
        if (child + 1 < heap.length && precedes(heap[child + 1], heap[child])) {
          child++
        }

        this.place(heap[child], hole)
        hole = child
      }

      this.rise(last, hole)
    }

    task.index = -1
  }

  private rise (task: Task, hole: number): void {
    while (hole > 0 && precedes(task, this.heap[hole - 1 >> 1])) {
      this.place(this.heap[hole - 1 >> 1], hole)
      hole = hole - 1 >> 1
    }

    this.place(task, hole)
  }

  private place (task: Task, index: number): void {
    this.heap[index] = task
    task.index = index
  }
}
