const EVENTS_PER_ROUND = 200;

function isBefore(a, b) {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}

/** Simulated time: events run in the order of their times, and ties in the order in which they were made. */
export class Scheduler {
  nowMs = 0;
  eventsRun = 0;
  /** Far more than a run needs. It turns a livelock into a failure. */
  maxEvents = 5_000_000;
  #heap = [];
  #made = 0;
  #end;

  at(atMs, callback) {
    const event = { atMs, order: this.#made++, callback, cancel: () => (event.callback = undefined) };
    const heap = this.#heap;
    let place = heap.length;
    for (; place > 0 && isBefore(event, heap[(place - 1) >> 1]); place = (place - 1) >> 1) {
      heap[place] = heap[(place - 1) >> 1];
    }
    heap[place] = event;
    return event;
  }

  after(delayMs, callback) {
    return this.at(this.nowMs + delayMs, callback);
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Ends the run with an error. */
  fail = (error) => this.#end?.({ error });

  /** Runs events until `story` settles. */
  run(story) {
    return new Promise((resolve, reject) => {
      this.#end = (outcome) => {
        this.#end = undefined;
        if ('error' in outcome) reject(outcome.error);
        else resolve(outcome.value);
      };
      story().then((value) => this.#end?.({ value }), this.fail);
      this.#startRound();
    });
  }

  /** Node runs all pending promise callbacks between two immediates, so each event's promises settle before the next. */
  #startRound = () => {
    if (!this.#end) return;
    for (let i = 0; i < EVENTS_PER_ROUND; i++) setImmediate(this.#runEvent);
    setImmediate(this.#startRound);
  };

  #runEvent = () => {
    if (!this.#end) return;
    try {
      let event;
      do event = this.#pop();
      while (!event.callback);
      if (++this.eventsRun > this.maxEvents) throw new Error('the run does not come to an end');
      this.nowMs = event.atMs;
      event.callback();
    } catch (error) {
      this.fail(error);
    }
  };

  #pop() {
    const heap = this.#heap;
    if (heap.length === 0) throw new Error('nothing is left to happen, and the run is not over');
    const first = heap[0];
    const last = heap.pop();
    let place = 0;
    for (let child = 1; child < heap.length; child = 2 * place + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[place] = heap[child];
      place = child;
    }
    if (heap.length > 0) heap[place] = last;
    return first;
  }
}
