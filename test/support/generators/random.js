/** A seeded source of choices (sfc32). */
export class Random {
  #a = 0x9e3779b9;
  #b = 0x243f6a88;
  #c;
  #d = 1;

  constructor(seed) {
    this.#c = seed >>> 0;
    for (let i = 0; i < 15; i++) this.next();
  }

  /** Uniform in [0, 1). */
  next = () => {
    const sum = (this.#a + this.#b + this.#d++) | 0;
    this.#a = this.#b ^ (this.#b >>> 9);
    this.#b = (this.#c + (this.#c << 3)) | 0;
    this.#c = (((this.#c << 21) | (this.#c >>> 11)) + sum) | 0;
    return (sum >>> 0) / 2 ** 32;
  };

  between(low, high) {
    return low + this.next() * (high - low);
  }

  /** Both ends are included. */
  integer(low, high) {
    return Math.floor(this.between(low, high + 1));
  }

  chance(probability) {
    return this.next() < probability;
  }

  pick(items) {
    return items[this.integer(0, items.length - 1)];
  }

  /** Most often near `low`, and sometimes near `high`. */
  skewed(low, high) {
    return low * (high / low) ** (this.next() ** 2);
  }

  fork() {
    return new Random(this.integer(0, 2 ** 32 - 1));
  }
}
