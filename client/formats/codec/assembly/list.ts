import { allocate, check, copyShort } from "./arena";

/** A use moves an item to the front from within this distance. From farther, it adds the item again. */
const WINDOW: u32 = 32;
/** Room at the end for vector moves. */
const SPARE_ITEMS: u32 = 8;

/** Something that is in one list. */
@unmanaged
export class Item {
  /** Where it is in that list. Only the encoder keeps this up to date. */
  position: u32;
}

/** A growing list. Items are named by rank, which is 0 for the one added or used last. */
@unmanaged
export class List {
  items: usize;
  length: u32;
  capacity: u32;

  clear(): void {
    this.items = 0;
    this.length = 0;
    this.capacity = 0;
  }

  at<T>(position: u32): T {
    return load<T>(this.items + (position << 2));
  }

  add(item: Item): void {
    const length = this.length;
    if (length === this.capacity) this.grow();
    store<Item>(this.items + (length << 2), item);
    item.position = length;
    this.length = length + 1;
  }

  /** The item of this rank, which then has rank 0. */
  take<T>(rank: u64): T {
    check(rank < u64(this.length));
    const front = this.items + ((this.length - 1) << 2);
    const place = front - (usize(rank) << 2);
    const item = load<Item>(place);
    if (rank < WINDOW) {
      copyShort(place, place + 4, front - place);
      store<Item>(front, item);
    } else {
      this.add(item);
    }
    return changetype<T>(item);
  }

  rankOf(item: Item): u32 {
    return this.length - 1 - item.position;
  }

  /** The encoder's `take`. */
  promote(item: Item): void {
    const rank = this.rankOf(item);
    this.take<Item>(rank);
    if (rank >= WINDOW) return;
    for (let position = this.length - 1 - rank; position < this.length; position++) {
      this.at<Item>(position).position = position;
    }
  }

  private grow(): void {
    const room = max(2 * this.capacity, 8) + SPARE_ITEMS;
    const items = allocate(room << 2);
    if (this.length > 0) copyShort(items, this.items, this.length << 2);
    this.items = items;
    this.capacity = room - SPARE_ITEMS;
  }
}
